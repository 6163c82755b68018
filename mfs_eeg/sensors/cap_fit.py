"""Fitting a template cap to a scalp."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mfs_eeg.base.arrays import Array, dots, lengths, unit
from mfs_eeg.base.errors import InputError
from mfs_eeg.geometry.frames import FIDUCIALS, affine, fit_sphere, head_frame, moved, own_head_frame
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.head.head import Bounded
from mfs_eeg.sensors.electrodes import Electrodes


def fit_cap(
    electrodes: Electrodes, head: Bounded, fiducials: Mapping[str, Array] | None = None
) -> Electrodes:
    """Stretch a cap to the head's scalp and put its electrodes on it.

    Where both the head and the cap have fiducials, the two sets are matched. Otherwise the cap
    follows the shape of the top of the head, and keeps its orientation.

    Args:
        electrodes: a cap of four electrodes or more, of any size.
        head: a `Head` or a `MeshHead`.
        fiducials: the head's "nasion", "lpa" and "rpa", as (3,) positions in m. Without them the
            head must have x to the right, y to the front and z up.

    Returns:
        The electrodes on the scalp. Their last note tells how they were fitted.

    Example:
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> adult_cap = mfs.Electrodes.on_sphere(32, 0.095, coverage=0.6)
        >>> cap = mfs.fit_cap(adult_cap, head)
        >>> head.scalp.distance(cap.positions).max().item() < 1e-9
        True
    """
    if len(electrodes) < 4:
        raise InputError(
            f"A cap of {len(electrodes)} electrodes has no shape to fit. Give four or more."
        )
    scalp = head.scalp
    to_head = np.eye(4) if fiducials is None else head_frame(fiducials)
    to_scalp = np.linalg.inv(to_head)
    if fiducials is not None and set(FIDUCIALS) <= set(electrodes.fiducials):
        method, cap = "fiducials", electrodes.transformed(head_frame(electrodes.fiducials))
        landmarks = moved(to_head, np.array([fiducials[name] for name in FIDUCIALS], dtype=float))
        stretch = _between_landmarks(cap, landmarks, scalp, to_scalp)
    else:
        method, cap = "shape", electrodes
        stretch = _between_domes(
            cap.positions, moved(to_head, scalp.quadrature(scalp.radius / 20).points)
        )
    cap = cap.transformed(to_scalp @ stretch)
    positions = _along_rays(scalp, cap.positions, fit_sphere(cap.positions)[0])
    note = (
        f"fitted to the scalp by {method}; electrodes then moved by up to "
        f"{1e3 * lengths(positions - cap.positions).max():.1f} mm"
    )
    frame = own_head_frame(cap.fiducials) if fiducials is None else to_head
    return replace(
        cap, positions=positions, template=False, notes=(*cap.notes, note), to_head=frame
    )


def _between_landmarks(cap: Electrodes, landmarks: Array, scalp: Surface, to_scalp: Array) -> Array:
    """Match the ears along x and the nasion along y; the height is the one that fits best."""
    nasion, left, right = landmarks
    own_nasion, own_left, own_right = (cap.fiducials[name] for name in FIDUCIALS)
    width, depth = (right - left)[0] / (own_right - own_left)[0], nasion[1] / own_nasion[1]
    shift = np.array([left[0] - width * own_left[0], 0.0, 0.0])
    trials = [
        affine(np.diag([width, depth, height]), shift)
        for height in np.sqrt(width * depth) * np.geomspace(0.6, 1.6, 60)
    ]
    misfits = [scalp.distance(moved(to_scalp @ trial, cap.positions)).mean() for trial in trials]
    return trials[int(np.argmin(misfits))]


def _between_domes(cap: Array, scalp: Array) -> Array:
    """Take the cap's sphere to the sphere of the upper head, which leaves out face and neck."""
    centre, radius = scalp.mean(axis=0), 0.0
    for _ in range(10):
        centre, radius = fit_sphere(scalp[scalp[:, 2] >= centre[2] - 0.1 * radius])
    own_centre, own_radius = fit_sphere(cap)
    return affine(radius / own_radius * np.eye(3), centre - radius / own_radius * own_centre)


def _along_rays(scalp: Surface, points: Array, centre: Array) -> Array:
    """Slide points to the scalp along rays from the centre, which keeps their angles."""
    rays = unit(points - centre)
    for _ in range(20):
        feet, normals = scalp.project(points)
        points = (
            points
            + (dots(feet - points, normals) / np.maximum(dots(rays, normals), 0.7))[:, None] * rays
        )
    return scalp.project(points)[0]
