"""Recordings and noise covariances, from arrays, MNE's objects and files, matched to a cap."""

import logging
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, as_finite, as_floats
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.io.recordings.formats import from_mne, read_covariance, read_recording
from mfs_eeg.io.recordings.raw import RawRecording
from mfs_eeg.io.transforms import head_to_mri
from mfs_eeg.sensors.channels import Channels
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.names import channel_names, match_names
from mfs_eeg.sensors.recording import Recording

logger = logging.getLogger(__name__)


def as_recording(
    electrodes: Electrodes,
    data: Any,
    *,
    noise_cov: Any = None,
    names: Sequence[str] | None = None,
    times: ArrayLike | None = None,
    bads: Iterable[str] = (),
    trans: Any = None,
) -> Recording:
    """Bring data into the order of the electrodes. `localize` explains the arguments."""
    source = _channels(data, names, times)
    labels = _labels(source, electrodes)
    if isinstance(noise_cov, str | os.PathLike):
        noise_cov = read_covariance(noise_cov)
    named_cov = isinstance(noise_cov, dict)
    given = [bads] if isinstance(bads, str) else list(bads)
    known = [*labels, *electrodes.names]
    unknown = [name for name in given if not any(match_names([name], [k]) == [0] for k in known)]
    if unknown:
        raise InputError(
            f"The bad channels {listed(unknown)} are not in the recording. Check the names."
        )
    bad = set(
        match_names([*given, *source.bads, *(noise_cov["bads"] if named_cov else ())], labels)
    )
    slots = match_names(labels, electrodes.names)
    if (
        all(slot is None for slot in slots)
        and _numbered(electrodes)
        and len(labels) == len(electrodes)
    ):
        slots = list(range(len(labels)))
    rows = [row for row, slot in enumerate(slots) if slot is not None and row not in bad]
    used = np.array([slots[row] for row in rows], dtype=np.intp)
    _check_matching(labels, slots, bad, electrodes)
    kept = [labels[row] for row in rows]
    broken = [labels[row] for row in rows if not np.isfinite(source.values[row]).all()]
    if broken:
        raise InputError(f"Channels {listed(broken)} hold NaN or infinity. List them in bads.")
    projectors = [*source.projectors, *(noise_cov["projs"] if named_cov else ())]
    covariance: Array | None
    if named_cov:
        covariance = _named_covariance(noise_cov, kept) / source.averaged
    else:
        covariance = (
            None if noise_cov is None else _square(noise_cov, len(labels))[np.ix_(rows, rows)]
        )
    to_head = np.linalg.inv(head_to_mri(trans))
    channels = Channels.of_electrodes(electrodes, used, _projector_rows(projectors, kept), to_head)
    return Recording(channels, source.values[rows], source.times, covariance)


def _channels(data: Any, names: Sequence[str] | None, times: ArrayLike | None) -> RawRecording:
    if isinstance(data, str | os.PathLike):
        return read_recording(data)
    if isinstance(data, RawRecording):
        return data
    if hasattr(data, "info"):
        return from_mne(data)
    values = as_floats(data, "The data")
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"The data have shape {values.shape}; give (electrodes,) or (electrodes, samples)."
        )
    values = values.reshape(len(values), -1)
    count = values.shape[1]
    instants = (
        np.arange(float(count))
        if times is None
        else as_finite(np.atleast_1d(times), "Times", (count,))
    )
    return RawRecording(values, () if names is None else tuple(names), instants)


def _labels(source: RawRecording, electrodes: Electrodes) -> tuple[str, ...]:
    if source.names:
        return channel_names(source.names, len(source.values), "E")
    if len(source.values) != len(electrodes):
        raise InputError(
            f"The data have {len(source.values)} rows, but there are {len(electrodes)} electrodes. "
            "Give one row an electrode, or name the rows."
        )
    return electrodes.names


def _numbered(electrodes: Electrodes) -> bool:
    return electrodes.names == channel_names(None, len(electrodes), "E")


def _check_matching(
    labels: Sequence[str], slots: list[int | None], bad: set[int | None], electrodes: Electrodes
) -> None:
    found = [slot for row, slot in enumerate(slots) if slot is not None and row not in bad]
    if len(found) < 2:
        raise InputError(
            f"{len(found)} good channels of the recording ({listed(labels, 4)}) match the cap's "
            f"({listed(electrodes.names, 4)}). Give both the same names."
        )
    if len(set(found)) < len(found):
        twice = {electrodes.names[slot] for slot in found if found.count(slot) > 1}
        raise InputError(
            f"Several channels match the electrodes {listed(sorted(twice))}. Rename them."
        )
    lost = [labels[row] for row, slot in enumerate(slots) if slot is None and row not in bad]
    if lost:
        warnings.warn(f"Channels {listed(lost)} have no electrode, and are left out.", stacklevel=5)
    if bad - {None}:
        logger.info(
            "Bad channels left out: %s", listed(labels[row] for row in bad if row is not None)
        )


def _square(covariance: ArrayLike, count: int) -> Array:
    matrix = as_finite(covariance, "The noise covariance's entries")
    if matrix.shape not in ((), (count,), (count, count)):
        raise InputError(f"The noise covariance has shape {matrix.shape}; give ({count}, {count}).")
    return matrix if matrix.ndim == 2 else matrix * np.eye(count)


def _named_covariance(covariance: Any, names: list[str]) -> Array:
    rows = match_names(names, covariance["names"])
    missing = [name for name, row in zip(names, rows, strict=True) if row is None]
    if missing:
        raise InputError(f"The noise covariance lacks {listed(missing)}. List them in bads.")
    order = np.array(rows)
    return _square(covariance["data"], len(covariance["names"]))[np.ix_(order, order)]


def _projector_rows(projectors: list[Any], names: list[str]) -> Array:
    rows = [np.empty((0, len(names)))]
    for projector in projectors:
        vectors = np.pad(projector["data"]["data"], ((0, 0), (0, 1)))
        columns = match_names(names, projector["data"]["col_names"])
        rows.append(vectors[:, [-1 if column is None else column for column in columns]])
    return np.vstack(rows)
