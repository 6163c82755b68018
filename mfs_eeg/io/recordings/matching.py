"""Recordings and their noise, from arrays, MNE's objects and files, matched to a cap."""

import logging
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, as_finite, as_floats
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.io.files import suffix
from mfs_eeg.io.recordings.derivations import Lead, derivation_of, find_leads
from mfs_eeg.io.recordings.formats import from_mne, read_covariance, read_recording
from mfs_eeg.io.recordings.magnitudes import warn_of_times
from mfs_eeg.io.recordings.noise import array_noise, ica_patterns, named_noise, projector_patterns
from mfs_eeg.io.recordings.raw import RawRecording, untimed, volts_per
from mfs_eeg.io.transforms import head_to_mri
from mfs_eeg.sensors.channels import Channels
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.names import channel_names, match_names
from mfs_eeg.sensors.recording import Recording

logger = logging.getLogger(__name__)

_SAME_FRAME = 1e-3  # a millimetre, or a twentieth of a degree


def as_recording(
    electrodes: Electrodes,
    data: Any,
    *,
    noise_cov: Any = None,
    names: Sequence[str] | None = None,
    times: ArrayLike | None = None,
    bads: Iterable[str] = (),
    trans: Any = None,
    unit: str | None = None,
    ica: Any = None,
) -> Recording:
    """Say what each row of the data measures. `localize` explains the arguments."""
    source = _raw(data, names, times, unit)
    labels = _labels(source, electrodes)
    averaged = source.averaged
    if isinstance(noise_cov, str | os.PathLike):
        # MNE's covariances are those of one trial. Any other is the data's own.
        averaged = averaged if suffix(noise_cov) in (".fif", ".h5") else 1
        noise_cov = read_covariance(noise_cov)
    named_cov = noise_cov if isinstance(noise_cov, dict) else {}
    leads = _good_leads(source, labels, electrodes, bads, named_cov.get("bads", ()))
    rows, kept = list(leads), [labels[row] for row in leads]
    if broken := [labels[row] for row in rows if not np.isfinite(source.values[row]).all()]:
        raise InputError(f"Channels {listed(broken)} hold NaN or infinity. List them in bads.")

    derivation, references = derivation_of(list(leads.values()), len(electrodes))
    projectors = projector_patterns([*source.projectors, *named_cov.get("projs", ())], kept)
    channels = Channels(
        names=tuple(lead.name for lead in leads.values()),
        sensors=electrodes,
        derivation=derivation,
        removed=np.vstack([references, projectors, ica_patterns(ica, kept)]),
        to_head=_to_head(electrodes, trans),
    )
    noise = None
    if isinstance(noise_cov, dict):
        noise = named_noise(noise_cov, kept, averaged)
    elif noise_cov is not None:
        noise = array_noise(noise_cov, len(labels), rows)
    return Recording(channels, source.values[rows], source.times, noise)


def _raw(
    data: Any, names: Sequence[str] | None, times: ArrayLike | None, unit: str | None
) -> RawRecording:
    if isinstance(data, RawRecording):
        return data
    if isinstance(data, str | os.PathLike):
        return _relabelled(read_recording(data, unit=unit), names, times)
    first = data[0] if isinstance(data, list | tuple) and len(data) else data
    if type(first).__module__.startswith("mne.") or hasattr(first, "ch_names"):
        source = from_mne(data)
        warn_of_times(source.times)
    else:
        source = _relabelled(_from_array(data), names, times)
    return source if unit is None else replace(source, values=volts_per(unit) * source.values)


def _from_array(data: ArrayLike) -> RawRecording:
    values = as_floats(data, "The data")
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"The data have shape {values.shape}; give (electrodes,) or (electrodes, samples)."
        )
    return untimed(values.reshape(len(values), -1), ())


def _relabelled(
    source: RawRecording, names: Sequence[str] | None, times: ArrayLike | None
) -> RawRecording:
    """Give names and times to data that have none of their own."""
    if names is not None and not source.names:
        source = replace(source, names=tuple(names))
    if times is not None and not source.timed:
        instants = as_finite(np.atleast_1d(times), "Times", source.times.shape)
        warn_of_times(instants)
        source = replace(source, times=instants, timed=True)
    return source


def _labels(source: RawRecording, electrodes: Electrodes) -> tuple[str, ...]:
    if source.names:
        return channel_names(source.names, len(source.values), "E")
    rows, columns = source.values.shape
    if rows != len(electrodes):
        remedy = "Transpose them" if columns == len(electrodes) else "Give one row an electrode"
        raise InputError(
            f"The data have {rows} rows, but there are {len(electrodes)} electrodes. "
            f"{remedy}, or name the rows."
        )
    return electrodes.names


def _good_leads(
    source: RawRecording,
    labels: Sequence[str],
    electrodes: Electrodes,
    given: Iterable[str],
    also_bad: Iterable[str],
) -> dict[int, Lead]:
    """Return each usable row's lead. A bad electrode spoils every channel that it enters."""
    given = [given] if isinstance(given, str) else list(given)
    as_rows, as_electrodes = _each_among(given, labels), _each_among(given, electrodes.names)
    found = zip(given, as_rows, as_electrodes, strict=True)
    if unknown := [name for name, row, electrode in found if row is None and electrode is None]:
        raise InputError(
            f"The bad channels {listed(unknown)} are not in the recording. Check the names."
        )
    bad_rows = {*as_rows, *_each_among([*source.bads, *also_bad], labels)}
    leads = find_leads(labels, electrodes, source.bipolar, bad_rows)
    spoilt = {row for row, lead in leads.items() if lead.electrodes.intersection(as_electrodes)}
    if len(spoilt) == len(leads):
        raise InputError(f"Every channel has one of the bad electrodes {listed(given)} in it.")
    if left_out := sorted(row for row in bad_rows | spoilt if row is not None):
        logger.info("Bad channels left out: %s", listed(labels[row] for row in left_out))
    return {row: lead for row, lead in leads.items() if row not in spoilt}


def _each_among(names: Iterable[str], available: Sequence[str]) -> list[int | None]:
    return [match_names([name], available)[0] for name in names]


def _to_head(electrodes: Electrodes, trans: Any) -> Array:
    remembered = electrodes.to_head
    if trans is None:
        return np.eye(4) if remembered is None else remembered
    given = np.linalg.inv(head_to_mri(trans))
    if remembered is not None and _is_identity(remembered) and not _is_identity(given):
        warnings.warn(
            "trans is given, but the model's electrodes are still in the head frame. Give it to "
            "read_electrodes too, and build the model again.",
            stacklevel=5,
        )
    return given


def _is_identity(matrix: Array) -> bool:
    return np.allclose(matrix, np.eye(4), rtol=0, atol=_SAME_FRAME)
