"""Heads, caps, models and recordings from the command line's arguments."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.geometry.frames import FIDUCIALS
from mfs_eeg.head.conductivity import Fontanel
from mfs_eeg.head.head import Head
from mfs_eeg.io.electrodes.reader import read_electrodes
from mfs_eeg.io.files import suffix
from mfs_eeg.io.recordings.formats import RawRecording, read_recording
from mfs_eeg.io.surfaces.layers import read_layers
from mfs_eeg.mfs.solver import MFS
from mfs_eeg.sensors.cap_fit import fit_cap
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.names import match_names
from mfs_eeg.sphere.series import SphereSeries

_USUAL_CONDUCTIVITIES = {1: (0.3,), 3: (0.3, 0.006, 0.3)}  # as in MNE
_SOLVER_OPTIONS = {"mfs": {"accuracy", "eta", "ratio"}, "fem": {"accuracy"}, "series": set()}


def load_head(arguments: Namespace) -> Any:
    """Return the head, and say what it is."""
    head = _mesh_head(arguments) if arguments.mesh else _layered_head(arguments)
    print(described(head))
    return head


def load_electrodes(arguments: Namespace, head: Any) -> Electrodes:
    """Return the cap, fitted to the head if that was asked for. A FIF recording brings its own."""
    source, recording = arguments.electrodes, getattr(arguments, "recording", None)
    if source is None and not (recording and suffix(recording) == ".fif"):
        raise InputError("There are no electrodes. Give --electrodes.")
    cap = read_electrodes(
        source or recording,
        unit=arguments.electrode_unit,
        axes=arguments.axes,
        trans=arguments.trans,
        exclude=arguments.exclude,
    )
    if arguments.fiducials and not arguments.fit_cap:
        raise InputError("--fiducials serve to fit a cap. Add --fit-cap.")
    if arguments.fit_cap and head is not None:
        marks = arguments.fiducials and dict(
            zip(FIDUCIALS, np.reshape(arguments.fiducials, (3, 3)), strict=True)
        )
        cap = fit_cap(cap, head, marks)
    print("; ".join([described(cap), *cap.notes]))
    return cap


def solver_of(arguments: Namespace) -> Any:
    """Return the chosen solver's class, with its options bound."""
    given = {name: getattr(arguments, name) for name in _SOLVER_OPTIONS["mfs"]}
    options = {name: value for name, value in given.items() if value is not None}
    foreign = set(options) - _SOLVER_OPTIONS[arguments.solver]
    if foreign:
        raise InputError(
            f"--solver {arguments.solver} has no {listed(sorted(foreign))}. Leave it out."
        )
    if "eta" in options and not options["eta"][:1].isalpha():
        options["eta"] = _number(options["eta"], "--eta")
    options["max_distance"] = getattr(arguments, "max_distance", None)
    if arguments.solver == "fem":
        from fem_reference import FEM

        return partial(FEM, **options)
    return partial(MFS if arguments.solver == "mfs" else SphereSeries, **options)


def build_model(arguments: Namespace, head: Any, electrodes: Electrodes | None) -> Any:
    """Solve, and say how well."""
    model = solver_of(arguments)(head, electrodes)
    if electrodes is not None:
        print(moved_by(model.electrode_distances))
    print(described(model))
    return model


def load_recording(arguments: Namespace) -> RawRecording:
    """Return the window of the recording, less its baseline, with excluded channels marked bad."""
    if arguments.recording is None:
        raise InputError("There is no recording. Give --recording.")
    channels = read_recording(arguments.recording, arguments.condition)
    if arguments.baseline:
        level = channels.cropped(*arguments.baseline).values.mean(axis=1, keepdims=True)
        channels = replace(channels, values=channels.values - level)
    named = match_names(arguments.exclude, channels.names)
    bads = (*channels.bads, *(channels.names[k] for k in named if k is not None))
    return replace(channels, bads=bads).cropped(arguments.tmin, arguments.tmax)


def described(thing: object) -> str:
    """Return a repr as a line of text."""
    return repr(thing).removeprefix("<").removesuffix(">")


def moved_by(distances: Array) -> str:
    """Tell how far the electrodes were from the scalp."""
    median, largest = 1e3 * np.median(distances), 1e3 * distances.max()
    return f"Distance to the scalp: median {median:.1f} mm, largest {largest:.1f} mm"


def _layered_head(arguments: Namespace) -> Head:
    if not (arguments.surfaces or arguments.spheres):
        raise InputError("There is no head. Give --surfaces, --spheres or --mesh.")
    layers = read_layers(arguments.surfaces, arguments.unit) if arguments.surfaces else None
    count = len(layers.surfaces if layers else arguments.spheres)
    given = tuple(_number(word, "--conductivities") for word in arguments.conductivities or ())
    sigma = given or (layers and layers.conductivities) or _USUAL_CONDUCTIVITIES.get(count)
    if not sigma:
        raise InputError(
            f"There are no usual conductivities for {count} layers. Give --conductivities."
        )
    fontanels = tuple(Fontanel(values[:3], *values[3:]) for values in arguments.fontanel)
    if layers:
        print(f"Units taken for the surfaces: {listed(layers.units)}")
        head = Head(layers.surfaces, sigma, fontanels=fontanels, source_units=layers.units)
    else:
        head = Head.spheres(arguments.spheres, sigma, fontanels=fontanels)
    return head if arguments.csf is None else head.with_csf(arguments.csf)


def _mesh_head(arguments: Namespace) -> Any:
    from fem_reference import MeshHead, read_mesh

    if arguments.fontanel or arguments.csf is not None:
        raise InputError("--fontanel and --csf need layers. In a mesh, give those tissues labels.")
    mesh, sigma = read_mesh(arguments.mesh, unit=arguments.unit), {}
    print(f"Unit taken for the mesh: {mesh.source_unit}")
    for word in arguments.conductivities or ():
        label, _, value = word.partition("=")
        if not (value and label.lstrip("-").isdigit()):
            raise InputError(
                f"--conductivities has {word!r}. For a mesh write LABEL=VALUE; it is {described(mesh)}."
            )
        sigma[int(label)] = _number(value, "--conductivities")
    return MeshHead(mesh, sigma)


def _number(word: str, option: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{option} has {word!r}. Give a number with a decimal point.") from None
