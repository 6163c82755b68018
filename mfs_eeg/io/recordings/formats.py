"""Readers of recordings and of noise covariances."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array, as_floats
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.base.limits import MAX_RECORDING_VALUES, check_limit
from mfs_eeg.io.files import PathLike, reading, suffix
from mfs_eeg.io.recordings.raw import RawRecording
from mfs_eeg.io.text import Row, as_matrix, is_missing, is_number, read_text, split_table

_BIPOLAR_COIL = 5  # the FIF format's number
_TABLES = (".csv", ".tsv", ".txt")
_TIME = re.compile(r"(t|times?|latency)([\s_(\[]+(s|ms|sec)[)\]]?)?", re.I)
_VOLTS = re.compile(r"\s*[(\[]([mu\u00b5\u03bc]?)V[)\]]$", re.I)


def from_mne(source: Any) -> RawRecording:
    """Take the EEG channels of an `mne.Evoked` or `Raw`; `Epochs` are averaged."""
    import mne

    if isinstance(source, mne.BaseEpochs):
        source = source.average()
    info = source.info
    picks = mne.pick_types(info, eeg=True, exclude=[])
    if not len(picks):
        raise InputError("The recording has no EEG channel. Check its channel types.")
    _check_size(len(picks) * len(source.times))
    names = tuple(info["ch_names"][pick] for pick in picks)
    averaged = getattr(source, "nave", 1)
    return RawRecording(
        source.get_data(picks),
        names,
        source.times.copy(),
        tuple(info["bads"]),
        tuple(info["projs"]),
        averaged,
        tuple(c["ch_name"] for c in info["chs"] if c["coil_type"] == _BIPOLAR_COIL),
    )


def read_recording(source: PathLike, condition: str | None = None) -> RawRecording:
    """Read .npy (channels, samples), a table, or what MNE reads. `condition` picks an average."""
    with reading(source, "a recording") as path:
        if suffix(path) == ".npy":
            stored = np.load(path, mmap_mode="r")
            _check_size(stored.size)
            if stored.ndim not in (1, 2) or not stored.size:
                raise InputError(f"The array has shape {stored.shape}; give (channels, samples).")
            return _untimed(as_floats(stored, "The data").reshape(len(stored), -1), ())
        if suffix(path) in _TABLES:
            return _table(split_table(read_text(path)))
        return from_mne(_read_with_mne(path, condition))


def read_covariance(source: PathLike) -> Any:
    """Read an `mne.Covariance` from FIF, or a bare matrix from .npy or a table."""
    with reading(source, "a noise covariance") as path:
        if suffix(path) == ".npy":
            return np.load(path)
        if suffix(path) in _TABLES:
            return _table(split_table(read_text(path))).values.squeeze()
        import mne

        return mne.read_cov(path, verbose="error")


def _check_size(count: int) -> None:
    check_limit(count, MAX_RECORDING_VALUES, "recorded values", "Crop the recording to the event.")


def _untimed(values: Array, names: tuple[str, ...]) -> RawRecording:
    return RawRecording(values, names, np.arange(float(values.shape[1])), timed=False)


def _read_with_mne(path: Path, condition: str | None) -> Any:
    import mne

    kind = mne.what(path) if suffix(path) == ".fif" else "raw"
    if kind == "epochs":
        epochs = mne.read_epochs(path, verbose="error")
        return epochs if condition is None else epochs[condition]
    if kind != "evoked":
        return mne.io.read_raw(path, verbose="error")
    averages = mne.read_evokeds(path, verbose="error")
    chosen = [
        average
        for number, average in enumerate(averages)
        if condition is None or condition.casefold() in (average.comment.casefold(), str(number))
    ]
    if len(chosen) != 1:
        comments = listed((repr(average.comment) for average in averages), 20)
        raise InputError(
            f"It holds the averages {comments}. Choose one by name or number (--condition)."
        )
    return chosen[0]


def _table(rows: list[Row]) -> RawRecording:
    """Channels are columns under a header of names, or rows, each perhaps after its name."""
    start = next((k for k, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        raise InputError("No line holds numbers. Give one column or one row a channel.")
    body, width = rows[start:], max(map(_width, rows[start:]))
    header = rows[start - 1].cells if start and _width(rows[start - 1]) >= max(width, 2) else ()
    clock = next((k for k, name in enumerate(header) if _TIME.fullmatch(name)), None)
    named_rows = 2 * sum(is_number(row.cells[0]) or is_missing(row.cells[0]) for row in body) < len(
        body
    )
    if named_rows and clock is None:
        return _channels_in_rows(body, width)
    if not header:
        return _untimed(as_matrix(body, range(width)), ())
    columns = [
        k
        for k in range(width)
        if header[k] and k != clock and any(is_number(row.cell(k)) for row in body)
    ]
    channels = _named(as_matrix(body, columns).T, [header[k] for k in columns])
    if clock is None:
        return channels
    return replace(
        channels, times=_seconds(header[clock], as_matrix(body, [clock])[:, 0]), timed=True
    )


def _channels_in_rows(rows: list[Row], width: int) -> RawRecording:
    values, names = as_matrix(rows, range(1, width)), [row.cells[0] for row in rows]
    if _TIME.fullmatch(names[0]) or names[0].casefold() in ("name", "channel", "label"):
        return replace(
            _named(values[1:], names[1:]), times=_seconds(names[0], values[0]), timed=True
        )
    return _named(values, names)


def _named(values: Array, labels: list[str]) -> RawRecording:
    """Split units, as in 'Cz (uV)', off the names."""
    matches = [_VOLTS.search(label) for label in labels]
    scales = [
        {"": 1.0, "m": 1e-3}.get(match[1].casefold(), 1e-6) if match else 1.0 for match in matches
    ]
    return _untimed(
        values * np.array(scales)[:, None], tuple(_VOLTS.sub("", label) for label in labels)
    )


def _is_data(row: Row) -> bool:
    cells = [cell for cell in row.cells if not is_missing(cell)]
    numbers = sum(map(is_number, cells))
    return numbers > 0 and 2 * numbers >= len(cells)


def _width(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row.cells) if cell), default=0)


def _seconds(label: str, times: Array) -> Array:
    if not (np.diff(times) > 0).all() or not np.isfinite(times).all():
        raise InputError(
            f"The times under {label!r} have gaps or do not increase. Sort the samples, and give each once."
        )
    return times / 1e3 if "ms" in label.casefold() else times
