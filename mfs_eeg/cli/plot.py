"""`mfs-eeg plot`."""

from argparse import Namespace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mfs_eeg import plot
from mfs_eeg.anatomy.anatomy import Anatomy
from mfs_eeg.anatomy.mni import MNI305
from mfs_eeg.base.arrays import lengths
from mfs_eeg.base.errors import InputError
from mfs_eeg.base.notices import warn
from mfs_eeg.cli.arguments import given_head_flags
from mfs_eeg.cli.inputs.anatomy import chosen_anatomy
from mfs_eeg.cli.inputs.cap import load_electrodes
from mfs_eeg.cli.inputs.contacts import load_contacts
from mfs_eeg.cli.inputs.fitting import matched_to, read_for_fit
from mfs_eeg.cli.inputs.head import load_head
from mfs_eeg.cli.inputs.model import chosen_head, chosen_model
from mfs_eeg.cli.inputs.recording import load_recording
from mfs_eeg.cli.inputs.sources import load_sources
from mfs_eeg.cli.words import errors_in_words
from mfs_eeg.inverse.results.fit import Fit
from mfs_eeg.io.files import check_writable, writing
from mfs_eeg.io.recordings.magnitudes import warn_of_magnitudes
from mfs_eeg.io.recordings.matching import as_recording
from mfs_eeg.io.results.places import in_mni305
from mfs_eeg.io.results.saved import SavedDipoles, read_dipoles
from mfs_eeg.localization.dipoles import localize
from mfs_eeg.plot.channels import channel_maps
from mfs_eeg.plot.report.study import mni_by_origin
from mfs_eeg.plot.slices import check_in_anatomy
from mfs_eeg.plot.views import frame_of_saved
from mfs_eeg.sensors.contacts import Contacts


def run(arguments: Namespace) -> None:
    """Draw one picture into a file."""
    kinds = (".png",) if arguments.picture == "head" else (".png", ".svg", ".pdf")
    check_writable(arguments.output, arguments.overwrite, kinds)
    saved = _saved(arguments)
    if arguments.picture == "head":
        model, fit = _fitted(arguments) if arguments.recording else (_model(arguments), None)
        if saved is not None:
            frame_of_saved(saved, model.brain)
        plot.head_3d(
            model,
            fit.dipoles if fit else None if saved is None else saved.dipoles,
            sensors=fit.channels if fit else _contacts(arguments),
            centres=arguments.centres,
            output=arguments.output,
            overwrite=arguments.overwrite,
        )
    else:
        draw = {"eta": _eta, "scalp": _scalp, "errors": _errors, "dipoles": _dipoles}
        draw |= {"slices": _slices, "mni": _mni}
        if saved is None:
            figure = draw.get(arguments.picture, _inverse)(arguments)
        else:
            figure = _of_saved(arguments, saved)
        with writing(arguments.output, arguments.overwrite) as draft:
            figure.savefig(draft, dpi=130)
    print(f"Wrote {arguments.output}")


def _model(arguments: Namespace) -> Any:
    has_cap = bool(arguments.electrodes or not arguments.contacts)
    return chosen_model(arguments, chosen_head(arguments), has_cap)[0]


def _contacts(arguments: Namespace) -> Contacts | None:
    return load_contacts(arguments) if arguments.contacts else None


def _fitted(arguments: Namespace) -> tuple[Any, Fit]:
    model, raw, given = read_for_fit(arguments)
    return model, localize(model, matched_to(arguments, model, raw, given), arguments.n_dipoles)


def _saved(arguments: Namespace) -> SavedDipoles | None:
    if arguments.dipoles is None:
        return None
    if arguments.picture not in ("dipoles", "slices", "mni", "head"):
        raise InputError(
            "Saved dipoles are drawn by the pictures dipoles, slices, mni and head. Choose one."
        )
    if arguments.recording:
        raise InputError("--dipoles are drawn as they were saved. Leave out --recording.")
    return read_dipoles(arguments.dipoles)


def _of_saved(arguments: Namespace, saved: SavedDipoles) -> Figure:
    if not len(saved):
        raise InputError(f"{arguments.dipoles} holds no dipole, so there is nothing to draw.")
    if arguments.picture == "dipoles":
        has_head = arguments.model or given_head_flags(arguments)
        return plot.dipole_views(chosen_head(arguments) if has_head else None, saved)
    if arguments.picture == "slices":
        return plot.dipole_slices(_anatomy(arguments), saved)
    points, spaces = saved.mni, saved.mni_spaces
    if np.isnan(points).all():
        anatomy = chosen_anatomy(arguments)
        if anatomy is None:
            raise InputError(
                f"{arguments.dipoles} holds no MNI coordinates. Give the head in which the dipoles "
                "were fitted, as --subject or --surfaces fsaverage, or draw the picture dipoles."
            )
        check_in_anatomy(saved, anatomy)
        points, spaces = anatomy.to_mni(saved.dipoles, MNI305), (MNI305,) * len(saved)
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    if len(known) < len(saved):
        warn(f"{len(saved) - len(known)} dipole(s) have no MNI coordinates, and are not drawn.")
    return mni_by_origin(
        [in_mni305(points[k], spaces[k]) for k in known],
        [{"recording": saved.recordings[k], "condition": saved.conditions[k]} for k in known],
    )


def _anatomy(arguments: Namespace) -> Anatomy:
    anatomy = chosen_anatomy(arguments)
    if anatomy is None:
        raise InputError(
            "This picture needs an anatomy. Give --subject, --mri or --surfaces fsaverage."
        )
    return anatomy


def _slices(arguments: Namespace) -> Figure:
    return plot.dipole_slices(_anatomy(arguments), _fitted(arguments)[1])


def _mni(arguments: Namespace) -> Figure:
    return plot.mni_views(_anatomy(arguments).to_mni(_fitted(arguments)[1], MNI305))


def _dipoles(arguments: Namespace) -> Figure:
    return plot.dipole_views(*_fitted(arguments))


def _eta(arguments: Namespace) -> Figure:
    if arguments.solver != "mfs":
        raise InputError("Only the MFS has an eta. Leave out --solver and --model.")
    model = _model(arguments)
    return plot.eta_curves(model.eta_curve(np.geomspace(0.5, 4.5, 8)), model.eta)


def _errors(arguments: Namespace) -> Figure:
    if arguments.solver == "series":
        raise InputError(
            "The series is exact, and has no errors to draw. Leave out --solver and --model."
        )
    model = _model(arguments)
    points = load_sources(arguments, model.head)
    outside = "mask" if arguments.mask_outside else "raise"
    errors = model.source_errors(points, contacts=_contacts(arguments), outside=outside)
    print(errors_in_words(errors))
    return plot.source_errors(points, errors)


def _scalp(arguments: Namespace) -> Figure:
    if arguments.model or arguments.contacts or set(arguments.channels or ()) - {"eeg"}:
        model, source, given = read_for_fit(arguments)
        recording = as_recording(model, source, **given)
    else:
        cap = load_electrodes(arguments, load_head(arguments) if arguments.fit_cap else None)
        recording = as_recording(cap, load_recording(arguments))
    warn_of_magnitudes(recording)
    strongest = lengths(recording.in_one_unit()[0].projected.T).argmax()
    return channel_maps(recording.channels, {"Data": recording.projected[:, strongest]})


def _inverse(arguments: Namespace) -> Figure:
    model, fit = _fitted(arguments)
    if set(fit.channels.by_kind) != {"eeg"}:
        raise InputError("Only EEG alone has a cortical map and poles. Give --channels eeg.")
    if fit.cauchy is None or fit.analysis is None:
        raise InputError("The data are flat, so there is nothing to draw. Choose another window.")
    if arguments.picture == "cortex":
        return plot.cortical_map(fit.cauchy)
    return plot.fs3d_poles(fit.analysis, model.brain, fit.dipoles)
