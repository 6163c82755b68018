"""The structures of EEGLAB and ERPLAB. MNE's reader loses the event that an epoch is locked to."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError
from mfs_eeg.io.recordings.raw import AnyRecording, LongRecording, RawRecording, untimed
from mfs_eeg.io.recordings.request import MICROVOLT, Request, mean_of, no_scalp_eeg
from mfs_eeg.io.recordings.structures import elements, text, texts

# The field is free text, so all else counts as EEG.
_OTHER_TYPES = {
    *("eog", "ecg", "emg", "misc", "stim", "resp", "bio", "gsr", "temperature"),
    *("meg", "mag", "grad", "ref_meg", "ecog", "seeg", "dbs", "csd"),
}


def is_eeglab(structure: dict[str, Any]) -> bool:
    """Tell a dataset of EEGLAB."""
    return {"data", "srate", "nbchan", "pnts"} <= structure.keys()


def is_erplab(structure: dict[str, Any]) -> bool:
    """Tell a set of ERPLAB's averages."""
    return {"bindata", "bindescr", "times"} <= structure.keys()


def from_eeglab(dataset: dict[str, Any], path: Path, request: Request) -> AnyRecording:
    """Take continuous data, or average the epochs of one type of event."""
    stored = _samples(dataset, path)
    count, length, trials = stored.shape
    rate, start = float(dataset["srate"]), float(dataset.get("xmin", 0))
    names, types = _channels(dataset, count)
    rows = _eeg_rows(types, request)

    def volts(block: Any) -> Array:
        return request.volts(MICROVOLT) * np.array(block, float)

    if trials == 1:
        request.ignore_condition()
        kept = [names[row] for row in rows] if names else []
        return LongRecording(
            lambda samples: untimed(volts(stored[rows, samples, 0]), kept),
            (len(rows), length),
            rate,
            min(start, 0.0),  # an average starts before its event
        )
    # Other channels keep their rows, as in the dataset's ICA maps, and are left out as bad ones.
    chosen = request.pick_trials(_locking_events(dataset, trials, length, 1 - start * rate))
    return RawRecording(
        mean_of(volts(stored[:, :, trial]) for trial in chosen),
        names,
        start + np.arange(length) / rate,
        bads=tuple(name for row, name in enumerate(names) if row not in rows),
        averaged=len(chosen),
    )


def from_erplab(erp: dict[str, Any], request: Request) -> RawRecording:
    """Take the average of one bin."""
    if text(erp.get("datatype")).casefold() not in ("", "erp"):
        raise InputError(f"It holds {erp['datatype']} data, not potentials. Give the ERP itself.")
    bins, times = texts(erp["bindescr"]), np.ravel(erp["times"]) / 1e3
    chosen = request.pick_average(bins, "bins")
    values = np.reshape(erp["bindata"], (-1, len(times), len(bins)))[:, :, chosen].astype(float)
    names, types = _channels(erp, len(values))
    rows = _eeg_rows(types, request)
    accepted = np.ravel(erp.get("ntrials", {}).get("accepted", ()))
    recording = RawRecording(values[rows], tuple(names[row] for row in rows if names), times)
    averaged = max(float(accepted[chosen]), 1) if len(accepted) == len(bins) else 1
    return replace(recording.scaled(request.volts(MICROVOLT)), averaged=averaged)


def _samples(dataset: dict[str, Any], path: Path) -> np.ndarray:
    """Return (channels, samples, trials), from the dataset or from the file that it names."""
    shape = int(dataset["nbchan"]), int(dataset["pnts"]), int(dataset.get("trials", 1))
    if not isinstance(dataset["data"], str):
        return np.reshape(dataset["data"], shape, order="F")
    named = path.with_name(dataset["data"].replace("\\", "/").rpartition("/")[2])
    found = next((file for file in (named, path.with_suffix(".fdt")) if file.is_file()), None)
    if found is None:
        raise InputError(f"Its samples are in {named.name}, which is missing. Put that beside it.")
    if found.suffix.lower() == ".dat":
        raise InputError(f"{found.name} is in EEGLAB's old format. Save the dataset again.")
    needed = 4 * int(np.prod(shape))
    if found.stat().st_size != needed:
        raise InputError(
            f"{found.name} has {found.stat().st_size:,} bytes, but {shape} channels, samples and "
            f"trials take {needed:,}. Copy both files again."
        )
    return np.memmap(found, "<f4", "r", shape=shape, order="F")


def _channels(dataset: dict[str, Any], count: int) -> tuple[tuple[str, ...], list[str]]:
    """Return the names, if there are any, and the types."""
    channels = elements(dataset.get("chanlocs"))
    if channels and len(channels) != count:
        raise InputError(f"It has {count} channels but {len(channels)} in chanlocs. Correct those.")
    names = tuple(text(channel.get("labels")) for channel in channels)
    types = [text(channel.get("type")).casefold() for channel in channels]
    return names if any(names) else (), types or [""] * count


def _eeg_rows(types: list[str], request: Request) -> list[int]:
    rows = [
        row
        for row, kind in enumerate(types)
        if kind not in _OTHER_TYPES or request.takes_contacts(kind)
    ]
    if not rows:
        raise no_scalp_eeg(types)
    return rows


def _locking_events(
    dataset: dict[str, Any], trials: int, length: int, zero: float
) -> list[set[str]]:
    """Return the types of the events at each epoch's sample `zero`. Samples count from 1."""
    labels: list[set[str]] = [set() for _ in range(trials)]
    for event in elements(dataset.get("event")):
        latency = event.get("latency")
        if not (isinstance(latency, int | float) and np.isfinite(latency)):
            continue
        trial = round((latency - zero) / length)
        # Resampling leaves latencies between the samples.
        if 0 <= trial < trials and abs(latency - zero - trial * length) <= 1:
            labels[trial].add(text(event.get("type")))
    return labels
