"""`mfs-eeg leadfield`."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from mfs_eeg.base.errors import InputError
from mfs_eeg.cli.inputs.cap import load_electrodes
from mfs_eeg.cli.inputs.head import load_head
from mfs_eeg.cli.inputs.model import build_model, solver_of, tells_errors
from mfs_eeg.cli.inputs.sources import load_source_spaces, load_sources
from mfs_eeg.cli.words import described, errors_in_words
from mfs_eeg.io.coils import read_coils
from mfs_eeg.io.files import check_writable, suffix, writing
from mfs_eeg.io.results.leadfields import LEADFIELD_SUFFIXES, LeadField, write_leadfield
from mfs_eeg.mne_forward import make_forward

_MEG_UNIT = "T/(A m); planar gradiometers T/(A m^2)"


def run(arguments: Namespace) -> None:
    """Compute and store a lead field."""
    check_writable(arguments.output, arguments.overwrite, (*LEADFIELD_SUFFIXES, ".fif"))
    head = load_head(arguments)
    if suffix(arguments.output) == ".fif":
        _write_forward(arguments, head)
    else:
        write_leadfield(
            arguments.output, _leadfield(arguments, head), overwrite=arguments.overwrite
        )
    print(f"Wrote {arguments.output}")


def _leadfield(arguments: Namespace, head: Any) -> LeadField:
    if arguments.meg and arguments.electrodes:
        raise InputError(
            "One file holds EEG or MEG. Give --electrodes or --meg, or write a -fwd.fif."
        )
    points = load_sources(arguments, head)
    outside = "mask" if arguments.mask_outside else "raise"
    settings = {"head": described(head), "source_units": getattr(head, "source_units", ())}
    if getattr(head, "notes", ()):
        settings["notes"] = head.notes
    coils = None
    if arguments.meg:
        coils = read_coils(arguments.meg, trans=arguments.trans)
        coils.check_outside(head.scalp)
        model = build_model(arguments, head, None)
        gain, names, unit = (
            model.meg_leadfield(coils, points, outside=outside),
            coils.names,
            _MEG_UNIT,
        )
    else:
        model = build_model(arguments, head, load_electrodes(arguments, head))
        gain, names, unit = (
            model.leadfield(points, outside=outside),
            model.electrodes.names,
            "V/(A m)",
        )
        settings |= {"reference": "average", "electrodes": model.electrodes.positions.tolist()}
    errors = None
    if tells_errors(model):
        if coils is not None:
            estimate = model.meg_error_estimate(coils)
            print(f"Estimated error: {estimate}")
            settings["error"] = asdict(estimate)
        errors = model.source_errors(points, coils=coils, outside=outside)
        print(errors_in_words(errors))
    leadfield = LeadField(gain, points, names, unit, model.settings | settings, errors)
    print(described(leadfield))
    return leadfield


def _write_forward(arguments: Namespace, head: Any) -> None:
    sensors = {arguments.meg, arguments.electrodes} - {None}
    if len(sensors) != 1 or suffix(next(iter(sensors))) != ".fif":
        raise InputError(
            "A -fwd.fif takes its sensors from one FIF file. Give it to --electrodes, --meg or both."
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
    forward = make_forward(
        sensors.pop(),
        arguments.trans,
        sources,
        head,
        solver=solver_of(arguments, head),
        meg=bool(arguments.meg),
        eeg=bool(arguments.electrodes),
    )
    with writing(arguments.output, arguments.overwrite) as draft:
        forward.save(draft, verbose="error")
