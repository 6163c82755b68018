"""Recordings and their noise, from arrays, MNE's objects and files, matched to their sensors."""

import logging
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from mfs_eeg.base.arrays import Array, Indices, as_finite, as_floats
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.io.files import suffix
from mfs_eeg.io.recordings.choice import MODALITY_OF, Choice, Part, known_transform
from mfs_eeg.io.recordings.derivations import Lead, coil_leads, derivation_of, find_leads
from mfs_eeg.io.recordings.formats import from_mne, read_covariance, read_recording
from mfs_eeg.io.recordings.magnitudes import warn_of_times
from mfs_eeg.io.recordings.noise import array_noise, ica_patterns, named_noise, projector_patterns
from mfs_eeg.io.recordings.raw import RawRecording, untimed, volts_per
from mfs_eeg.io.recordings.request import Wanted
from mfs_eeg.sensors.channels import Channels
from mfs_eeg.sensors.coils import Coils
from mfs_eeg.sensors.contacts import Contacts
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.names import channel_names, match_names, split_pair
from mfs_eeg.sensors.recording import Recording
from mfs_eeg.sensors.sets import UNITS, SensorSet

logger = logging.getLogger(__name__)

_SAME_FRAME = 1e-3  # a millimetre, or a twentieth of a degree


def as_recording(
    model: Any,
    data: Any,
    *,
    channels: Any = None,
    noise_cov: Any = None,
    names: Sequence[str] | None = None,
    times: ArrayLike | None = None,
    bads: Iterable[str] = (),
    trans: Any = None,
    unit: str | None = None,
    ica: Any = None,
) -> Recording:
    """Say what each row of the data measures, for a model or a cap. `localize` tells the rest."""
    choice = Choice.of(channels)
    source = _raw(data, names, times, unit, choice.wanted)
    parts, to_head = _sensors(model, choice, source, trans)
    labels, owners = _labels(source, parts)
    averaged = source.averaged
    if isinstance(noise_cov, str | os.PathLike):
        # MNE's covariances are those of one trial. Any other is the data's own.
        averaged = averaged if suffix(noise_cov) in (".fif", ".h5") else 1
        noise_cov = read_covariance(noise_cov)
    named_cov = noise_cov if isinstance(noise_cov, dict) else {}
    bad_names = [bads] if isinstance(bads, str) else list(bads)
    _check_known(bad_names, source, labels, parts)
    marked = _each_among([*bad_names, *source.bads, *named_cov.get("bads", ())], labels)
    leads = [
        _good_leads(source, labels, part, np.flatnonzero(owners == k), bad_names, set(marked))
        for k, part in enumerate(parts)
    ]
    rows = [row for some in leads for row in some]
    kept = [labels[row] for row in rows]
    if broken := [labels[row] for row in rows if not np.isfinite(source.values[row]).all()]:
        raise InputError(f"Channels {listed(broken)} hold NaN or infinity. List them in bads.")

    blocks = [
        derivation_of(list(some.values()), len(part))
        for some, part in zip(leads, parts, strict=True)
    ]
    derivation, references = (block_diag(*column) for column in zip(*blocks, strict=True))
    projectors = projector_patterns([*source.projectors, *named_cov.get("projs", ())], kept)
    is_eeg = len(parts) == 1 and isinstance(parts[0], Electrodes)
    measured = Channels(
        names=tuple(lead.name for some in leads for lead in some.values()),
        sensors=parts[0] if is_eeg else SensorSet(tuple(parts)),
        derivation=derivation,
        removed=np.vstack([references, projectors, ica_patterns(ica, kept)]),
        to_head=to_head,
        maxfiltered=any(isinstance(part, Coils) for part in parts) and _is_maxfiltered(source.info),
    )
    measured = replace(
        measured, unit=", ".join(dict.fromkeys(UNITS[kind] for kind in measured.by_kind))
    )
    noise = None
    if isinstance(noise_cov, dict):
        noise = named_noise(noise_cov, kept, averaged)
    elif noise_cov is not None:
        noise = array_noise(noise_cov, len(labels), rows)
    return Recording(measured, source.values[rows], source.times, noise)


def _raw(
    data: Any,
    names: Sequence[str] | None,
    times: ArrayLike | None,
    unit: str | None,
    wanted: Wanted,
) -> RawRecording:
    if isinstance(data, RawRecording):
        return data
    if isinstance(data, str | os.PathLike):
        return _relabelled(read_recording(data, unit=unit, wanted=wanted), names, times)
    first = data[0] if isinstance(data, list | tuple) and len(data) else data
    if type(first).__module__.startswith("mne.") or hasattr(first, "ch_names"):
        source = from_mne(data, wanted)
        warn_of_times(source.times)
    else:
        source = _relabelled(_from_array(data), names, times)
    if unit is not None and any("mag" in group or "grad" in group for group in wanted or ()):
        raise InputError(f"unit is {unit!r}, but MEG is no voltage. Give all values in SI units.")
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


def _sensors(
    model: Any, choice: Choice, source: RawRecording, trans: Any
) -> tuple[list[Any], Array]:
    """Return the sensors of each modality, and the transform from their frame to the head's."""
    modalities, cap = choice.modalities(source), model
    if not isinstance(model, Electrodes):
        try:
            cap = model.electrodes
        except InputError:
            if "eeg" in modalities:
                raise
            cap = None
    to_model = known_transform(trans, cap, *choice.parts.values())
    parts = [
        cap if modality == "eeg" else choice.sensors(modality, source, model.brain, to_model)
        for modality in modalities
    ]
    if "eeg" in modalities and trans is not None:
        _warn_if_unmoved(cap, to_model)
    return parts, np.eye(4) if to_model is None else np.linalg.inv(to_model)


def _labels(source: RawRecording, parts: list[Part]) -> tuple[tuple[str, ...], Indices]:
    """Return each row's name, and which of the parts it belongs to."""
    if source.names:
        labels = channel_names(source.names, len(source.values), "E")
        return labels, _owners(labels, source.types, parts)
    (rows, columns), count = source.values.shape, sum(map(len, parts))
    if rows != count:
        what = "electrode" if isinstance(parts[0], Electrodes) and len(parts) == 1 else "sensor"
        article = "an" if what == "electrode" else "a"
        remedy = "Transpose them" if columns == count else f"Give one row {article} {what}"
        raise InputError(
            f"The data have {rows} rows, but there are {count} {what}s. {remedy}, or name the rows."
        )
    labels = tuple(name for part in parts for name in part.names)
    return labels, np.repeat(np.arange(len(parts)), [*map(len, parts)])


def _owners(labels: Sequence[str], types: Sequence[str], parts: list[Part]) -> Indices:
    """Rows go by their type. One of no certain type is a coil or contact if it has such a name."""
    if len(parts) == 1:
        is_typed = isinstance(parts[0], Contacts) and set(types) > {"eeg"}
        return np.where(np.equal(types, "eeg"), -1, 0) if is_typed else np.zeros(len(labels), int)
    slots = {type(part): k for k, part in enumerate(parts)}
    classes = {"eeg": Electrodes, "meg": Coils, "ieeg": Contacts}
    stated = [classes[MODALITY_OF[kind]] for kind in types] or [Electrodes] * len(labels)
    owners = np.array([slots.get(kind, -1) for kind in stated])
    for kind in {Coils, Contacts} & set(slots) - set(stated):
        own = set(parts[slots[kind]].names)
        named = [label in own or (split_pair(label) or "?")[0] in own for label in labels]
        owners[named] = slots[kind]
    return owners


def _check_known(
    bads: list[str], source: RawRecording, labels: Sequence[str], parts: list[Part]
) -> None:
    others = () if source.info is None else source.info["ch_names"]
    places = [labels, others, *(part.names for part in parts)]
    if unknown := [n for n in bads if all(_each_among([n], names) == [None] for names in places)]:
        raise InputError(
            f"The bad channels {listed(unknown)} are not in the recording. Check the names."
        )


def _good_leads(
    source: RawRecording,
    labels: Sequence[str],
    part: Part,
    rows: Indices,
    bads: list[str],
    bad_rows: set[int | None],
) -> dict[int, Lead]:
    """Return the lead of each usable one of some rows. A bad electrode spoils all that it enters."""
    own = [labels[row] for row in rows]
    marked = {k for k, row in enumerate(rows) if row in bad_rows}
    if isinstance(part, Coils):
        leads = coil_leads(own, part, marked)
    else:
        leads = find_leads(own, part, source.bipolar, marked)
    as_sensors = _each_among(bads, part.names)
    spoilt = {k for k, lead in leads.items() if lead.electrodes.intersection(as_sensors)}
    if len(spoilt) == len(leads):
        raise InputError(f"Every channel has one of the bad electrodes {listed(bads)} in it.")
    if marked | spoilt:
        logger.info("Bad channels left out: %s", listed(own[k] for k in sorted(marked | spoilt)))
    return {int(rows[k]): lead for k, lead in leads.items() if k not in spoilt}


def _is_maxfiltered(info: Any) -> bool:
    steps = [] if info is None else info.get("proc_history") or []
    return any(step.get("max_info", {}).get("sss_info") for step in steps)


def _each_among(names: Iterable[str], available: Sequence[str]) -> list[int | None]:
    return [match_names([name], available)[0] for name in names]


def _warn_if_unmoved(electrodes: Electrodes, to_model: Any) -> None:
    remembered = electrodes.to_head
    if remembered is not None and _is_identity(remembered) and not _is_identity(to_model):
        warnings.warn(
            "trans is given, but the model's electrodes are still in the head frame. Give it to "
            "read_electrodes too, and build the model again.",
            stacklevel=5,
        )


def _is_identity(matrix: Array) -> bool:
    return np.allclose(matrix, np.eye(4), rtol=0, atol=_SAME_FRAME)
