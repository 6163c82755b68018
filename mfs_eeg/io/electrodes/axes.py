"""Turning a cap so that x points to the right, y to the nose and z up."""

import numpy as np

from mfs_eeg.base.arrays import Array, lengths, unit
from mfs_eeg.base.errors import InputError
from mfs_eeg.geometry.frames import FIDUCIALS, affine, fit_sphere, head_frame
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.names import match_names

_LETTERS = (("R", "L"), ("A", "P"), ("S", "I"))
_KNOWN_CAPS = (
    "easycap-M1",
    "biosemi128",
    "biosemi160",
    "biosemi256",
    "GSN-HydroCel-129",
    "GSN-HydroCel-257",
)
_SAME_LAYOUT = 0.3  # the mean distance between unit directions of namesakes


def oriented(cap: Electrodes, axes: str) -> tuple[Electrodes, str]:
    """Return the cap in RAS axes, and a note on what was done. `axes` is as in `RawCap`."""
    if axes in ("fiducials", "unknown") and set(FIDUCIALS) <= set(cap.fiducials):
        frame = head_frame(cap.fiducials)
        if axes == "unknown" and _letters(frame[:3, :3]) == "RAS":
            return cap, ""
        return cap.transformed(frame), "moved into the head frame of its fiducials"
    if axes in ("fiducials", "unknown"):
        axes = _axes_by_names(cap) or _axes_by_shape(cap.positions)
    if axes == "RAS":
        return cap, ""
    return cap.transformed(affine(_rotation(axes))), f"turned from {axes} to RAS axes"


def _rotation(axes: str) -> Array:
    matrix = np.array(
        [[(c == plus) - (c == minus) for c in axes] for plus, minus in _LETTERS], np.float64
    )
    if matrix.shape != (3, 3) or not np.array_equal(matrix @ matrix.T, np.eye(3)):
        raise InputError(f"axes is {axes!r}. Give where x, y and z point, such as 'RAS' or 'ALS'.")
    return matrix


def _letters(rotation: Array) -> str:
    rows = np.abs(rotation).argmax(axis=0)
    return "".join(_LETTERS[row][int(rotation[row, k] < 0)] for k, row in enumerate(rows))


def _axes_by_names(cap: Electrodes) -> str:
    """Compare the cap with standard ones that share its names; return '' if none fits."""
    import mne

    best, least = "", _SAME_LAYOUT
    for kind in _KNOWN_CAPS:
        known = mne.channels.make_standard_montage(kind).get_positions()["ch_pos"]
        pairs = [(k, j) for k, j in enumerate(match_names(cap.names, known)) if j is not None]
        if len(pairs) < max(8, len(cap) // 2):
            continue
        ours, theirs = (
            cap.positions[[k for k, _ in pairs]],
            np.array([*known.values()])[[j for _, j in pairs]],
        )
        ours, theirs = (unit(points - fit_sphere(points)[0]) for points in (ours, theirs))
        left, _, right = np.linalg.svd(theirs.T @ ours)
        rotation = left @ right
        misfit, letters = lengths(ours @ rotation.T - theirs).mean(), _letters(rotation)
        if misfit < least and np.abs(rotation).max(axis=0).min() > 0.8:
            best, least = letters, misfit
    return best


def _axes_by_shape(positions: Array) -> str:
    """A head is longer than it is wide, and a cap leaves the forehead freer than the neck."""
    x, z = positions[:, 0], positions[:, 2]
    length, width, _ = np.ptp(positions, axis=0)
    if len(positions) < 32 or length < 1.2 * width:
        return "RAS"
    front, back = z[x > x.max() - length / 4].min(), z[x < x.min() + length / 4].min()
    return "ALS" if front > back else "PRS"
