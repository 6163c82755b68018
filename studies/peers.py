"""The boundary element solvers of MNE and OpenMEEG, behind one call each."""

from importlib.util import find_spec
from typing import Any

import mne
import numpy as np
import scipy.linalg
import trimesh

from mfs_eeg import Dipoles, Electrodes, Head

Meshes = list[tuple[Any, Any]]


def has_openmeeg() -> bool:
    """Tell whether OpenMEEG is installed, and say how to get it if not."""
    if find_spec("openmeeg") is None:
        print('Skipped OpenMEEG: install it with `pip install ".[bench]"`.')
    return find_spec("openmeeg") is not None


def meshes(head: Head, level: int | None = None) -> Meshes:
    """Return the head's surfaces; with a `level`, spheres of 10 * 4**level + 2 vertices."""
    if level is None:
        return [surface.triangulation() for surface in head.surfaces]
    ball = trimesh.creation.icosphere(level)
    return [
        (surface.radius * np.array(ball.vertices), np.array(ball.faces))
        for surface in head.surfaces
    ]


def mne_bem(surfaces: Meshes, conductivities: Any) -> Any:
    """Solve MNE's linear collocation BEM, for one or three layers."""
    layers = [
        mne.surface.complete_surface_info(
            {
                "rr": np.array(vertices),
                "tris": np.array(faces),
                "id": kind,
                "sigma": sigma,
                "coord_frame": 5,
            },
            verbose="error",
        )
        for (vertices, faces), kind, sigma in zip(surfaces, (1, 3, 4), conductivities, strict=False)
    ]
    return mne.make_bem_solution(layers[::-1], verbose="error")


def mne_gain(info: Any, trans: Any, bem: Any, points: Any, meg: bool) -> Any:
    """Return MNE's (sensors, points, 3) lead field, for dipoles along the head frame's axes."""
    layout = {"rr": np.array(points), "nn": np.tile([0.0, 0.0, 1.0], (len(points), 1))}
    sources = mne.setup_volume_source_space(pos=layout, verbose="error")
    forward = mne.make_forward_solution(
        info, trans, sources, bem, meg=meg, eeg=not meg, verbose="error"
    )
    return forward["sol"]["data"].reshape(-1, len(points), 3)


def mne_leadfield(
    surfaces: Meshes, conductivities: Any, electrodes: Electrodes, points: Any
) -> Any:
    """Go from surfaces to an EEG lead field with MNE."""
    info = mne.create_info(list(electrodes.names), 1000.0, "eeg")
    places = dict(zip(electrodes.names, np.array(electrodes.positions), strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    return mne_gain(info, None, mne_bem(surfaces, conductivities), points, meg=False)


def openmeeg_leadfield(
    surfaces: Meshes, conductivities: Any, electrodes: Electrodes, points: Any
) -> Any:
    """Go from surfaces to an EEG lead field with OpenMEEG's symmetric Galerkin BEM."""

    dipoles = np.hstack([np.repeat(points, 3, axis=0), np.tile(np.eye(3), (len(points), 1))])
    system, sources, readout = _openmeeg_matrices(surfaces, conductivities, electrodes, dipoles)
    return _read_out(readout, _solved(system, sources)).reshape(len(electrodes), -1, 3)


def openmeeg_potentials(
    surfaces: Meshes, conductivities: Any, electrodes: Electrodes, dipoles: Dipoles
) -> Any:
    """Return OpenMEEG's (electrodes, dipoles) potentials, average-referenced."""
    rows = np.hstack([dipoles.positions, dipoles.moments])
    system, sources, readout = _openmeeg_matrices(surfaces, conductivities, electrodes, rows)
    potentials = _read_out(readout, _solved(system, sources))
    return potentials - potentials.mean(axis=0)


def openmeeg_at_contacts(
    surfaces: Meshes, conductivities: Any, inside: Any, on_brain: Any, dipoles: Dipoles
) -> tuple[Any, Any]:
    """Return OpenMEEG's internal potentials and its ECoG, as (contacts, dipoles)."""
    import openmeeg

    geometry, rows = (
        _openmeeg_geometry(surfaces, conductivities),
        _matrix(np.hstack([dipoles.positions, dipoles.moments])),
    )
    system, sources = openmeeg.HeadMat(geometry), openmeeg.DipSourceMat(geometry, rows, "Brain")
    solution = _solved(system, sources)
    direct = openmeeg.DipSource2InternalPotMat(geometry, rows, _matrix(inside), "Brain")
    to_inside = openmeeg.Surf2VolMat(geometry, _matrix(inside))
    to_grid = openmeeg.Head2ECoGMat(
        geometry, openmeeg.Sensors(_matrix(on_brain), geometry), "Cortex"
    )
    return to_inside.array() @ solution + direct.array(), _read_out(to_grid, solution)


def _matrix(values: Any) -> Any:
    import openmeeg

    return openmeeg.Matrix(np.asfortranarray(values))


def _solved(system: Any, sources: Any) -> Any:
    """SciPy solves OpenMEEG's system here: its own inversion of a packed matrix is far slower."""
    upper, _ = scipy.linalg.lapack.dtpttr(system.nlin(), system.array_flat())
    return scipy.linalg.solve(upper, sources.array(), assume_a="sym", overwrite_a=True)


def _read_out(readout: Any, solution: Any) -> Any:
    import openmeeg

    # GainEEG multiplies readout, inverse and sources; the solution holds the last two already.
    identity = openmeeg.SymMatrix(_matrix(np.eye(len(solution), order="F")))
    return np.array(openmeeg.GainEEG(identity, _matrix(solution), readout).array())


def _openmeeg_geometry(surfaces: Meshes, conductivities: Any) -> Any:
    import openmeeg

    openmeeg.set_log_level("error")
    # It wants inward winding; otherwise its potentials change sign.
    inward = [
        (np.array(vertices), np.array(faces[:, ::-1], dtype=np.int64))
        for vertices, faces in surfaces
    ]
    return openmeeg.make_nested_geometry(inward, list(conductivities))


def _openmeeg_matrices(
    surfaces: Meshes, conductivities: Any, electrodes: Electrodes, dipoles: Any
) -> tuple[Any, Any, Any]:
    """Return the system, its loads for (n, 6) dipoles, and the map from solution to electrodes."""
    import openmeeg

    geometry = _openmeeg_geometry(surfaces, conductivities)
    system, sources = (
        openmeeg.HeadMat(geometry),
        openmeeg.DipSourceMat(geometry, _matrix(dipoles), "Brain"),
    )
    sensors = openmeeg.Sensors(_matrix(electrodes.positions), geometry)
    return system, sources, openmeeg.Head2EEGMat(geometry, sensors)


PEERS = {"MNE": mne_leadfield, "OpenMEEG": openmeeg_leadfield}
