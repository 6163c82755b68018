"""FieldTrip's raw, epoched and timelock structures."""

from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError
from mfs_eeg.io.recordings.raw import RawRecording, check_size, known_volts
from mfs_eeg.io.recordings.request import Request, mean_of, no_scalp_eeg
from mfs_eeg.io.recordings.structures import is_numeric, text, texts

_UNTYPED = ("", "unknown")
_NOT_POTENTIALS = {
    "topo": "components. Project them back with ft_rejectcomponent",
    "freq": "a spectrum. Give the raw or timelock structure",
}


def is_fieldtrip(structure: dict[str, Any]) -> bool:
    """Tell a structure of data by channel."""
    return "label" in structure and not structure.keys().isdisjoint(
        ("avg", "trial", "individual", *_NOT_POTENTIALS)
    )


def from_fieldtrip(data: dict[str, Any], request: Request) -> RawRecording:
    """Take the average, or average the trials of one value in the first column of trialinfo."""
    for field, content in _NOT_POTENTIALS.items():
        if field in data:
            raise InputError(f"It holds {content}.")
    if "time" not in data:
        raise InputError("Its FieldTrip structure has no field 'time'. Add that, in seconds.")
    labels = texts(data["label"])
    rows = _eeg_rows(data, labels, request)
    if "avg" in data and (request.condition is None or "trial" not in data):
        request.ignore_condition()
        times = np.ravel(data["time"]).astype(float)
        values = _matrix(data["avg"], len(labels), len(times))[rows]
        averaged = np.nanmedian(data["dof"]) if is_numeric(data.get("dof")) else 1
    else:
        trials, times = _chosen_trials(data, request)
        values = mean_of(_matrix(trial, len(labels), len(times))[rows] for trial in trials)
        averaged = len(trials)

    # The units in elec are those of a lead field. Volts are also FieldTrip's default, so no proof.
    units = _by_label("chanunit", data.get("hdr"), data)
    scales = [known_volts(units.get(labels[row], "")) for row in rows]
    declared = [None if scale == 1 else scale for scale in scales]
    default = request.volts_by_size(values) if None in declared else 1.0
    names = tuple(labels[row] for row in rows)
    volts = request.scales(declared, default) * values
    return RawRecording(volts, names, times, averaged=max(float(averaged), 1))


def _by_label(field: str, *structures: Any) -> dict[str, str]:
    """Return what the structures say of each channel. Later ones overrule earlier ones."""
    found: dict[str, str] = {}
    for structure in structures:
        if isinstance(structure, dict):
            pairs = zip(texts(structure.get("label")), texts(structure.get(field)), strict=False)
            found |= {label: value for label, value in pairs if value.casefold() not in _UNTYPED}
    return found


def _eeg_rows(data: dict[str, Any], labels: list[str], request: Request) -> list[int]:
    coils = dict.fromkeys(_by_label("label", data.get("grad")), "meg")
    known = coils | _by_label("chantype", data.get("hdr"), data.get("elec"), data)
    types = [known.get(label, "eeg").casefold() for label in labels]
    rows = [
        row
        for row, kind in enumerate(types)
        if kind.startswith(("eeg", "scalp")) or request.takes_contacts(kind)
    ]
    if not rows:
        raise no_scalp_eeg(types)
    return rows


def _chosen_trials(data: dict[str, Any], request: Request) -> tuple[list[Any], Array]:
    stored, times = np.asarray(data.get("trial", data.get("individual"))), np.asarray(data["time"])
    if stored.dtype == object:
        trials = list(stored)
    elif stored.ndim == 3 or text(data.get("dimord")).startswith(("rpt", "subj")):
        trials = list(stored) if stored.size > len(texts(data["label"])) * times.size else [stored]
    else:
        trials = [stored]
    codes = data.get("trialinfo", ())
    if is_numeric(codes) or np.isscalar(codes):
        labels = [[code] for code in texts(np.reshape(codes, (len(trials), -1))[:, 0])]
    else:
        labels = [[] for _ in trials]
    chosen = request.pick_trials(labels)
    axes = [np.ravel(times[k] if times.dtype == object else times).astype(float) for k in chosen]
    half_step = np.ptp(axes[0]) / len(axes[0]) / 2
    if any(len(axis) != len(axes[0]) or abs(axis[0] - axes[0][0]) > half_step for axis in axes):
        raise InputError(
            "Its trials span different times. Average them with ft_timelockanalysis, or keep one."
        )
    return [trials[k] for k in chosen], axes[0]


def _matrix(stored: Any, channels: int, samples: int) -> Array:
    check_size(channels * samples)
    if np.shape(stored) != tuple(size for size in (channels, samples) if size != 1):
        raise InputError(
            f"It has {channels} labels and {samples} times, but data of shape {np.shape(stored)}. "
            "Give (channels, times)."
        )
    return np.array(stored, float).reshape(channels, samples)
