"""Recordings in FIF, and in the other formats that MNE reads without further help."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.errors import InputError
from mfs_eeg.io.fif import unpacked
from mfs_eeg.io.recordings.mne_objects import from_mne, from_mne_raw, is_measured
from mfs_eeg.io.recordings.mne_readers import open_with_mne
from mfs_eeg.io.recordings.raw import AnyRecording, LongRecording, RawRecording
from mfs_eeg.io.recordings.request import Request

logger = logging.getLogger(__name__)

_ABSURD_VOLTS = 0.5  # This is beyond the offset of any amplifier.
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
    """Read continuous data or an average, or average the epochs of one condition."""
    import mne

    # Averages are tried first. `mne.what` would read them once more, and it fails on those that
    # were recorded with active shielding.
    if averages := _averages_in(path):
        chosen = averages[request.pick_average([evoked.comment or "" for evoked in averages])]
        return _in_given_unit(from_mne(chosen, request.wanted), request)
    kind = mne.what(path)
    if kind == "epochs":
        epochs = mne.read_epochs(path, preload=False, verbose="error")
        with mne.use_log_level("error"):
            return _in_given_unit(from_mne(_of_condition(epochs, request), request.wanted), request)
    if kind not in ("raw", "evoked", "unknown"):
        raise InputError(f"It holds {fif_content(kind)}. Give a raw, epochs or average file.")
    return as_continuous(mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error"), request)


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


def read_with_mne(path: Path, request: Request) -> AnyRecording:
    """Read any other format that MNE has a reader for."""
    import mne

    opened = open_with_mne(path)
    if isinstance(opened, mne.io.BaseRaw):
        return as_continuous(opened, request)
    request.ignore_condition()
    return from_mne(opened, request.wanted)


def as_continuous(raw: Any, request: Request) -> LongRecording:
    """Return the wanted channels of an `mne.io.Raw` from a file, without loading them."""
    stored = from_mne_raw(raw, request.wanted)
    # The factor is decided once, so that a window and its baseline are scaled alike.
    scale = _unit_factor(stored.load(slice(0, 100)), request) if request.unit else 1.0
    return stored.scaled(scale)


def _averages_in(path: Path) -> list[Any]:
    """Return a file's averages. Its standard errors and the like count only if it has no others."""
    import mne

    try:
        with unpacked(path) as plain:
            stored = mne.read_evokeds(plain, allow_maxshield="yes", verbose="error")
    except ValueError:
        return []
    return [evoked for evoked in stored if is_measured(evoked)] or stored


def _of_condition(epochs: Any, request: Request) -> Any:
    """Select epochs by MNE's own tags and queries, or else by a name in any letter case."""
    if request.condition is not None:
        try:
            return epochs[request.condition]
        except KeyError:
            pass
    names = {code: name for name, code in epochs.event_id.items()}
    return epochs[request.pick_trials([names[code].split("/") for code in epochs.events[:, 2]])]


def _in_given_unit(recording: RawRecording, request: Request) -> RawRecording:
    return recording.scaled(_unit_factor(recording, request))


def _unit_factor(recording: RawRecording, request: Request) -> float:
    """Return the volts in the caller's unit if the values are absurd as volts, and else 1."""
    if request.unit is None:
        return 1.0
    if np.median(np.abs(recording.values).max(axis=1)) > _ABSURD_VOLTS:
        return request.volts()
    logger.info("The recording declares its unit, so %s is not applied", request.unit)
    return 1.0
