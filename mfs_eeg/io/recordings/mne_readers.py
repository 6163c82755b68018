"""Opening a recording with the one of MNE's readers that suits it.

`mne.io.read_raw` goes by the ending of a name alone, and so misses 4D's files and KIT's epochs.
"""

import configparser
import inspect
import io
import re
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.errors import InputError
from mfs_eeg.io.fif import read_fif_info
from mfs_eeg.io.files import suffix
from mfs_eeg.io.mne_private import kit_header, set_cnt_length

_KIT_DIRECTORY = struct.pack("<2i", 0, 16)  # A KIT file starts with a table of 16-byte entries.
_KIT_CONTINUOUS, _KIT_AVERAGE = 1, 2
_CNT_SETUP_BYTES, _CNT_CHANNEL_BYTES = 900, 75
_CNT_PROBED_SAMPLES = 2000
_CNT_LARGEST_RECOUNTED = 2e9  # bytes; in a larger file the header's offsets have overflowed
_STDOUT_LOCK = threading.RLock()


def read_info(path: Path) -> Any:
    """Return the `mne.Info` of a file in any format that MNE reads."""
    return read_fif_info(path) if is_fif(path) else open_with_mne(path).info


def open_with_mne(path: Path) -> Any:
    """Return an `mne.io.Raw` that is not loaded, or `Epochs` for a KIT file that holds those."""
    try:
        return _opened(path)
    except (RuntimeError, ImportError) as error:
        if needed := re.search(r"the (?:module )?([\w-]+).{0,40} is needed", str(error)):
            raise ImportError(
                f"Reading {path.name} needs the '{needed[1]}' package. Install it with "
                f"`pip install {needed[1]}`."
            ) from error
        raise
    except configparser.NoOptionError as error:
        if error.option.lower() != "markerfile":
            raise
        raise InputError(
            "Its header names no MarkerFile, which this version of MNE requires. Name the .vmrk "
            "file there, or run `pip install --upgrade mne`."
        ) from error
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


def is_fif(path: Path) -> bool:
    """Return whether a file is named as FIF, or has no ending and is not 4D's."""
    return suffix(path) == ".fif" or (not suffix(path) and path.is_file() and not find_4d(path))


def is_kit(path: Path) -> bool:
    """Return whether a file was written by a KIT (Yokogawa, Ricoh) system, whatever its name."""
    return suffix(path) in (".raw", ".ave", ".sqd", ".con") and _start(path, 8) == _KIT_DIRECTORY


def find_4d(path: Path) -> Path | None:
    """Return the 4D (BTi) data file that `path` is, or that it holds as the folder of one run.

    Such a file is named after its mode and its filter, as in "c,rfDC" or "e,rfhp1.0Hz".
    """
    files = list(path.iterdir()) if path.is_dir() else [path]
    found = [file for file in files if re.match(r"[a-z]+,rf", file.name, re.I)]
    return found[0] if len(found) == 1 else None


@contextmanager
def without_mffpy_remarks() -> Iterator[None]:
    """Hide what this thread prints, since mffpy remarks on every continuous recording."""
    with _STDOUT_LOCK, redirect_stdout(_OtherThreadsOnly()):
        yield


class _OtherThreadsOnly(io.TextIOBase):
    """A stand-in for the standard output that passes on what other threads print."""

    def __init__(self) -> None:
        self._stream, self._silenced = sys.stdout, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._silenced else self._stream.write(text)


def _opened(path: Path) -> Any:
    import mne

    ending = suffix(path)
    if data_file := find_4d(path):
        return _open_4d(data_file.absolute())
    if is_kit(path):
        return _open_kit(path)
    if ending == ".mff":
        with without_mffpy_remarks():
            return mne.io.read_raw_egi(path, verbose="error")
    # Where formats share an ending, `read_raw` tries each and hides why the right one failed.
    if ending == ".cnt" and _start(path, 4) in (b"RIFF", b"RF64"):
        return mne.io.read_raw_ant(path, verbose="error")
    if ending == ".cnt":
        return _open_neuroscan(path)
    if ending == ".dat" and path.with_suffix(".dap").exists():
        return mne.io.read_raw_curry(path, verbose="error")
    return mne.io.read_raw(path, verbose="error")


def _open_4d(path: Path) -> Any:
    import mne

    # Given as bare names, these two would first be sought in the working directory.
    config, head_shape = path.with_name("config"), path.with_name("hs_file")
    if not config.is_file():
        raise InputError(
            "It is a 4D (BTi) recording, whose sensors are described in a file named config. Put "
            "that beside it."
        )
    shape = head_shape if head_shape.is_file() else None
    return mne.io.read_raw_bti(path, config, shape, verbose="error")


def _open_kit(path: Path) -> Any:
    import mne

    header = kit_header(path)
    if header["acq_type"] == _KIT_CONTINUOUS:
        return mne.io.read_raw_kit(path, verbose="error")
    if header["acq_type"] == _KIT_AVERAGE:
        raise InputError(
            "It is an average in KIT's format, which MNE does not read. Give the epochs or the "
            "continuous recording that it was made of."
        )
    # MNE asks for the epochs' events, and leaves the time before the trigger to its caller.
    onsets = np.arange(header["n_epochs"]) * header["frame_length"]
    events = np.column_stack([onsets, np.zeros_like(onsets), np.ones_like(onsets)])
    epochs = mne.read_epochs_kit(path, events, verbose="error")
    return epochs.shift_time(-header["pretrigger_length"] / header["sfreq"], relative=False)


def _open_neuroscan(path: Path) -> Any:
    import mne

    data_format, recount = _neuroscan_format(path), path.stat().st_size < _CNT_LARGEST_RECOUNTED
    # The header's count of samples is often wrong. MNE can recount them from version 1.12 on.
    if "recompute_n_samples" in inspect.signature(mne.io.read_raw_cnt).parameters:
        return mne.io.read_raw_cnt(
            path, data_format=data_format, recompute_n_samples=recount, verbose="error"
        )
    raw = mne.io.read_raw_cnt(path, data_format=data_format, verbose="error")
    if recount:
        channels, start, end = _neuroscan_layout(path)
        count = (end - start) // (channels * np.dtype(data_format).itemsize)
        set_cnt_length(raw, count, data_format)
    return raw


def _neuroscan_layout(path: Path) -> tuple[int, int, int]:
    """Return the number of channels, and the offsets in bytes at which the samples start and end."""
    setup = _start(path, _CNT_SETUP_BYTES)
    (channels,) = struct.unpack_from("<H", setup, 370)
    (event_table,) = struct.unpack_from("<I", setup, 886)
    start, size = _CNT_SETUP_BYTES + _CNT_CHANNEL_BYTES * channels, path.stat().st_size
    end = event_table if start < event_table <= size < _CNT_LARGEST_RECOUNTED else size
    return channels, start, end


def _neuroscan_format(path: Path) -> str:
    """Return "int16" or "int32". The header does not say which, so the samples have to.

    The data are read as pairs of 16-bit words. If a pair is one 32-bit sample, its upper word
    hardly changes from one sample to the next. If it is two samples, both words change alike.
    """
    channels, start, end = _neuroscan_layout(path)
    available = (end - start) // (4 * channels) if channels else 0
    if available < 2:
        raise InputError("It holds no samples in Neuroscan's format. Check what wrote it.")
    count = min(available, _CNT_PROBED_SAMPLES)
    middle = start + 4 * channels * ((available - count) // 2)
    pairs = np.fromfile(path, "<i4", channels * count, offset=middle).reshape(count, channels)
    steps = np.abs(np.diff(pairs.astype(float), axis=0))
    steps = steps[steps > 0]  # Flat channels say nothing.
    if not len(steps) or np.quantile(steps, 0.75) < 2**15:
        return "int32" if len(steps) else "int16"
    # In a strong signal the upper word does change, but far less than the lower one.
    words = np.abs(np.diff(pairs.view("<i2").astype(float), axis=0)).reshape(-1, 2)
    lower, upper = np.median(words[words.any(axis=1)], axis=0)
    return "int32" if 16 * upper < lower else "int16"


def _start(path: Path, count: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)
