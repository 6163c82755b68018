"""`mfs-eeg leadfield`."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.base.notices import withheld
from mfs_eeg.cli.inputs.contacts import load_contacts
from mfs_eeg.cli.inputs.model import (
    chosen_head,
    chosen_model,
    loaded_model,
    solver_of,
    tells_errors,
)
from mfs_eeg.cli.inputs.sources import load_source_spaces, load_sources
from mfs_eeg.cli.words import described, errors_in_words
from mfs_eeg.io.coils import read_coils
from mfs_eeg.io.files import check_writable, suffix, writing
from mfs_eeg.io.results.leadfields import LEADFIELD_SUFFIXES, LeadField, write_leadfield
from mfs_eeg.mne_forward import make_forward
from mfs_eeg.sensors.coils import Coils
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.names import match_names

_MEG_UNIT = "T/(A m); planar gradiometers T/(A m^2)"


def run(arguments: Namespace) -> None:
    """Compute and store a lead field."""
    check_writable(arguments.output, arguments.overwrite, (*LEADFIELD_SUFFIXES, ".fif"))
    head = chosen_head(arguments)
    if suffix(arguments.output) == ".fif":
        _write_forward(arguments, head)
    else:
        write_leadfield(
            arguments.output, _leadfield(arguments, head), overwrite=arguments.overwrite
        )
    print(f"Wrote {arguments.output}")


def _leadfield(arguments: Namespace, head: Any) -> LeadField:
    if sum(map(bool, (arguments.meg, arguments.electrodes, arguments.contacts))) > 1:
        raise InputError(
            "One file holds EEG or MEG or contacts. Give one of --electrodes, --meg and "
            "--contacts, or write a -fwd.fif."
        )
    points = load_sources(arguments, head)
    outside = "mask" if arguments.mask_outside else "raise"
    settings = {"head": described(head), "source_units": getattr(head, "source_units", ())}
    settings["frame"] = head.scalp.frame.name
    if getattr(head, "notes", ()):
        settings["notes"] = head.notes
    sensors: Any = None
    if arguments.meg:
        sensors = read_coils(arguments.meg, trans=arguments.trans).moved_into(head.scalp.frame)
        with withheld():  # This refuses before solving. The model repeats any warning.
            sensors.check_outside(head.scalp)
    elif arguments.contacts:
        sensors = load_contacts(arguments)
    model, cap = chosen_model(arguments, head, has_cap=sensors is None)
    if sensors is None:
        rows, names = _wanted_electrodes(model.electrodes, cap, arguments.exclude)
    else:
        rows, names = list(range(len(sensors))), sensors.names
    if not arguments.meg:
        placed = model.electrodes if sensors is None else model.placed_contacts(sensors)
        settings |= {"reference": "average", "electrodes": placed.positions[rows].tolist()}
    gain, errors = _with_errors(model, sensors, points, outside)
    if rows != list(range(len(gain))):
        gain = gain[rows]
        gain -= gain.mean(axis=0)
    if errors is not None:
        if sensors is not None:
            summary = model.meg_error_estimate if arguments.meg else model.ieeg_error_estimate
            estimate = summary(sensors)
            print(f"Estimated error: {estimate}")
            settings["error"] = asdict(estimate)
        print(errors_in_words(errors))
    unit = _MEG_UNIT if arguments.meg else "V/(A m)"
    leadfield = LeadField(gain, points, names, unit, model.settings | settings, errors)
    print(described(leadfield))
    return leadfield


def _wanted_electrodes(
    own: Electrodes, cap: Electrodes | None, excluded: list[str]
) -> tuple[list[int], tuple[str, ...]]:
    """Return the rows and names to be written. A loaded model may have more than the flags ask for."""
    if cap is not None:
        return [row for row in match_names(cap.names, own.names) if row is not None], cap.names
    slots = match_names(excluded, own.names)
    if unknown := [name for name, slot in zip(excluded, slots, strict=True) if slot is None]:
        raise InputError(f"The model has no electrodes {listed(unknown)}. Check --exclude.")
    rows = [row for row in range(len(own)) if row not in slots]
    if len(rows) < 2:
        raise InputError("--exclude leaves fewer than two electrodes. Keep at least two.")
    return rows, tuple(own.names[row] for row in rows)


def _with_errors(model: Any, sensors: Any, points: Array, outside: str) -> tuple[Array, Any]:
    """Return the lead field, and its sources' errors where the model tells them."""
    if tells_errors(model):
        return model.leadfield_and_errors(
            model.electrodes if sensors is None else sensors, points, outside
        )
    if sensors is None:
        return model.leadfield(points, outside=outside), None
    leadfield = model.meg_leadfield if isinstance(sensors, Coils) else model.ieeg_leadfield
    return leadfield(sensors, points, outside=outside), None


def _write_forward(arguments: Namespace, head: Any) -> None:
    sensors = {arguments.meg, arguments.electrodes, arguments.contacts} - {None}
    if len(sensors) != 1 or suffix(next(iter(sensors))) != ".fif":
        raise InputError(
            "A -fwd.fif takes its sensors from one FIF file. Give it to any of --electrodes, --meg "
            "and --contacts."
        )
    if (
        arguments.mask_outside
        or arguments.exclude
        or arguments.fit_cap
        or arguments.axes
        or arguments.electrode_unit
    ):
        raise InputError(
            "A -fwd.fif keeps the file's sensors and all sources. Leave out the options that change them."
        )
    sources = load_source_spaces(arguments, head)
    loaded = loaded_model(arguments)
    model = {"head": loaded} if loaded else {"head": head, "solver": solver_of(arguments, head)}
    forward = make_forward(
        sensors.pop(),
        arguments.trans,
        sources,
        **model,
        meg=bool(arguments.meg),
        eeg=bool(arguments.electrodes),
        ieeg=bool(arguments.contacts),
    )
    with writing(arguments.output, arguments.overwrite) as draft:
        forward.save(draft, verbose="error")
