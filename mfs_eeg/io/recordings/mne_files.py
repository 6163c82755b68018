"""Recordings in the files that MNE reads."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.errors import InputError
from mfs_eeg.io.files import suffix
from mfs_eeg.io.recordings.mne_objects import from_mne, from_mne_raw
from mfs_eeg.io.recordings.raw import AnyRecording, LongRecording, RawRecording
from mfs_eeg.io.recordings.request import Request, mean_of

logger = logging.getLogger(__name__)

_ABSURD_VOLTS = 0.5  # beyond the offset of any amplifier
_FIF_CONTENTS = {
    "raw": "a continuous recording",
    "evoked": "averages",
    "ica": "an ICA",
    "cov": "a noise covariance",
    "src": "a source space",
    "proj": "projectors",
    "forward": "a forward solution",
    "inverse": "an inverse operator",
    "transform": "a transform",
    "bem solution": "a BEM solution",
    "unknown": "nothing that MNE recognises, so may be damaged",
}


def read_fif(path: Path, request: Request) -> AnyRecording:
    """Read continuous data, epochs or an average."""
    import mne

    kind = mne.what(path)
    if kind == "evoked":
        stored = mne.read_evokeds(path, verbose="error")
        averages = [evoked for evoked in stored if evoked.kind != "standard_error"] or stored
        chosen = averages[request.pick_average([evoked.comment or "" for evoked in averages])]
        return _overruled(from_mne(chosen, request.wanted), request)
    if kind == "epochs":
        epochs = mne.read_epochs(path, preload=False, verbose="error")
        with mne.use_log_level("error"):
            return _overruled(from_mne(_of_condition(epochs, request), request.wanted), request)
    if kind not in ("raw", "unknown"):
        raise InputError(f"It holds {fif_content(kind)}. Give a raw, epochs or average file.")
    # MEG that still needs MaxFilter counts as unknown, but its EEG is sound.
    return _continuous(mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error"), request)


def fif_content(kind: str) -> str:
    """Put an answer of `mne.what` into words."""
    return _FIF_CONTENTS.get(kind, kind)


def read_besa(path: Path, request: Request) -> RawRecording:
    """Read an average in BESA's .avr or .mul format."""
    import mne

    evoked = mne.read_evoked_besa(path, verbose="error")
    request.pick_average([evoked.comment or ""])
    recording = from_mne(evoked)
    invented = tuple(f"CH{row + 1:02d}" for row in range(len(recording.names)))
    return replace(recording, names=()) if recording.names == invented else recording


def read_brainvision(path: Path, request: Request) -> AnyRecording:
    """Read a BrainVision file. MNE would join the segments that Analyzer exports end to end."""
    raw, header = _open_raw(path), path.read_text(encoding="latin-1")
    length = _header_count(header, "SegmentDataPoints")
    samples = np.rint(raw.annotations.onset * raw.info["sfreq"]).astype(int).tolist()
    markers = list(zip(samples, map(str, raw.annotations.description), strict=True))
    zeros = [sample for sample, name in markers if name.startswith("Time 0")]
    if not (length and zeros) or raw.n_times % length:
        return _continuous(raw, request)

    zero = zeros[0] % length
    labels: list[set[str]] = [set() for _ in range(raw.n_times // length)]
    for sample, name in markers:
        if sample % length == zero and not name.startswith(("Time 0", "New Segment")):
            labels[sample // length].add(name.partition("/")[2])
    trials, stored = request.pick_trials(labels), from_mne_raw(raw)
    segments = (stored.load(slice(k * length, (k + 1) * length)).values for k in trials)
    return replace(
        stored.load(slice(0, 1)),
        values=mean_of(segments),
        times=(np.arange(length) - zero) / stored.rate,
        averaged=len(trials) * (_header_count(header, "AveragedSegments") or 1),
    )


def read_continuous(path: Path, request: Request) -> LongRecording:
    """Read any other format of `mne.io.read_raw`."""
    return _continuous(_open_raw(path), request)


def _open_raw(path: Path) -> Any:
    import mne

    try:
        return getattr(mne.io, _reader_name(path))(path, verbose="error")
    except (RuntimeError, ImportError) as error:
        if needed := re.search(r"the (?:module )?([\w-]+).{0,40} is needed", str(error)):
            raise ImportError(
                f"Reading {path.name} needs the '{needed[1]}' package. Install it with "
                f"`pip install {needed[1]}`."
            ) from error
        raise
    except FileNotFoundError as error:
        raise InputError(
            f"A file that belongs to it is missing ({error}). Put that beside it, under that name."
        ) from error
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
        raise InputError(
            f"{path.name} is not named like any format of recording that is read. Export it as "
            "EDF, BrainVision, EEGLAB, FIF or a table."
        ) from error


def _reader_name(path: Path) -> str:
    """Tell apart formats of one extension, for which `read_raw` would hide the cause of failure."""
    if suffix(path) == ".cnt":
        with path.open("rb") as stream:
            return "read_raw_ant" if stream.read(4) in (b"RIFF", b"RF64") else "read_raw_cnt"
    if suffix(path) == ".dat" and path.with_suffix(".dap").exists():
        return "read_raw_curry"
    return "read_raw"


def _header_count(header: str, key: str) -> int:
    match = re.search(rf"^{key}=(\d+)", header, re.M)
    return int(match[1]) if match else 0


def _of_condition(epochs: Any, request: Request) -> Any:
    if request.condition is not None:
        try:
            return epochs[request.condition]  # by MNE's own tags and queries
        except KeyError:
            pass
    names = {code: name for name, code in epochs.event_id.items()}
    return epochs[request.pick_trials([names[code].split("/") for code in epochs.events[:, 2]])]


def _continuous(raw: Any, request: Request) -> LongRecording:
    stored = from_mne_raw(raw, request.wanted)
    request.ignore_condition()
    # Decided once, so that a window and its baseline are scaled alike.
    scale = _overruling(stored.load(slice(0, 100)), request) if request.unit else 1.0
    return replace(stored, load=lambda samples: stored.load(samples).scaled(scale))


def _overruled(recording: RawRecording, request: Request) -> RawRecording:
    return recording.scaled(_overruling(recording, request))


def _overruling(recording: RawRecording, request: Request) -> float:
    """Return the factor of the caller's unit if the volts that MNE claims are absurd, else 1."""
    if request.unit is None:
        return 1.0
    if np.median(np.abs(recording.values).max(axis=1)) > _ABSURD_VOLTS:
        return request.volts()
    logger.info("The recording declares its unit, so %s is not applied", request.unit)
    return 1.0
