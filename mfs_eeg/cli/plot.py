"""`mfs-eeg plot`."""

from argparse import Namespace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mfs_eeg import plot
from mfs_eeg.base.arrays import lengths
from mfs_eeg.base.errors import InputError
from mfs_eeg.cli.inputs.cap import load_electrodes
from mfs_eeg.cli.inputs.head import load_head
from mfs_eeg.cli.inputs.model import build_model
from mfs_eeg.cli.inputs.recording import load_recording
from mfs_eeg.cli.inputs.sources import load_sources
from mfs_eeg.cli.words import errors_in_words
from mfs_eeg.inverse.fitting.fit import Fit
from mfs_eeg.io.files import check_writable, writing
from mfs_eeg.io.recordings.magnitudes import warn_of_magnitudes
from mfs_eeg.io.recordings.matching import as_recording
from mfs_eeg.localization.dipoles import localize


def run(arguments: Namespace) -> None:
    """Draw one picture into a file."""
    kinds = (".png",) if arguments.picture == "head" else (".png", ".svg", ".pdf")
    check_writable(arguments.output, arguments.overwrite, kinds)
    if arguments.picture == "head":
        model = _model(arguments)
        dipoles = _fit(arguments, model).dipoles if arguments.recording else None
        plot.head_3d(
            model,
            dipoles,
            centres=arguments.centres,
            output=arguments.output,
            overwrite=arguments.overwrite,
        )
    else:
        draw = {"eta": _eta, "scalp": _scalp, "errors": _errors}.get(arguments.picture, _inverse)
        figure = draw(arguments)
        with writing(arguments.output, arguments.overwrite) as draft:
            figure.savefig(draft, dpi=130)
    print(f"Wrote {arguments.output}")


def _model(arguments: Namespace) -> Any:
    head = load_head(arguments)
    return build_model(arguments, head, load_electrodes(arguments, head))


def _fit(arguments: Namespace, model: Any) -> Fit:
    return localize(
        model,
        load_recording(arguments),
        arguments.n_dipoles,
        noise_cov=arguments.noise_cov,
        ica=arguments.ica,
    )


def _eta(arguments: Namespace) -> Figure:
    if arguments.solver != "mfs":
        raise InputError("Only the MFS has an eta. Leave out --solver.")
    model = _model(arguments)
    return plot.eta_curves(model.eta_curve(np.geomspace(0.5, 4.5, 8)), model.eta)


def _errors(arguments: Namespace) -> Figure:
    if arguments.solver == "series":
        raise InputError("The series is exact, and has no errors to draw. Leave out --solver.")
    model = _model(arguments)
    points = load_sources(arguments, model.head)
    errors = model.source_errors(points, outside="mask" if arguments.mask_outside else "raise")
    print(errors_in_words(errors))
    return plot.source_errors(points, errors)


def _scalp(arguments: Namespace) -> Figure:
    cap = load_electrodes(arguments, load_head(arguments) if arguments.fit_cap else None)
    recording = as_recording(cap, load_recording(arguments))
    warn_of_magnitudes(recording)
    strongest = max(recording.projected.T, key=lengths)
    return plot.scalp_map(*recording.channels.as_map(strongest))


def _inverse(arguments: Namespace) -> Figure:
    model = _model(arguments)
    fit = _fit(arguments, model)
    if fit.cauchy is None or fit.analysis is None:
        raise InputError("The data are flat, so there is nothing to draw. Choose another window.")
    if arguments.picture == "cortex":
        return plot.cortical_map(fit.cauchy)
    return plot.fs3d_poles(fit.analysis, model.brain, fit.dipoles)
