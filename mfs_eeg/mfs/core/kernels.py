"""The fundamental solution K(x, c) = 1 / (4 pi |x - c|), its gradient, and sums of both.

K is the potential at x of a unit charge at the centre c. Derivatives are taken with respect to x.
"""

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.compiled import compiled_in_place, in_threads

_SCALE = 1 / (4 * np.pi)


def kernel_matrices(points: Array, directions: Array, centres: Array) -> Array:
    """Return K and its derivative along each point's direction, as (2, points, centres).

    The result has the precision of `centres`, which may be single.
    """
    result = np.empty((2, len(points), len(centres)), centres.dtype)
    geometry = np.hstack([points, directions], dtype=centres.dtype)
    _matrices(geometry, np.ascontiguousarray(centres.T), centres.dtype.type(_SCALE), *result)
    return result


def gradient_matrix(points: Array, centres: Array) -> Array:
    """Return grad K as (points, 3, centres)."""
    result = np.empty((len(points), 3, len(centres)))
    _gradients(np.array(points, order="C"), np.ascontiguousarray(centres.T), result)
    return result


def group_traces(points: Array, normals: Array, centres: Array, charges: Array) -> Array:
    """Return the potentials of `group_fields` and their normal derivatives: (2, groups, points)."""
    result = np.zeros((2, len(centres), len(points)))
    add_group_traces(points, normals, centres, charges, np.ones(2), result)
    return result


def add_group_traces(
    points: Array, normals: Array, centres: Array, charges: Array, factors: Array, result: Array
) -> None:
    """Add `group_traces` to `result`, with one of the two `factors` on each of its halves."""
    axes, centres = np.vstack([points.T, normals.T]).copy(), np.array(centres, order="C")
    scaled = np.array(_SCALE * charges[..., None] * factors, order="C")
    in_threads(
        lambda part: _group_traces(axes, centres[part], scaled[part], *result[:, part]),
        len(centres),
        least=300_000 // max(charges.shape[1] * len(points), 1),
    )


def group_fields(points: Array, centres: Array, charges: Array) -> tuple[Array, Array]:
    """Return sum_k q_k K(x, c_k) and its gradient, separately for each group of charges.

    The `centres` are (groups, k, 3) and the `charges` (groups, k). The potentials have the shape
    (groups, points), and the gradients (groups, points, 3).
    """
    result = np.zeros((len(centres), 4, len(points)))
    axes, centres = np.array(points.T, order="C"), np.array(centres, order="C")
    scaled = np.array(_SCALE * charges, order="C")
    in_threads(
        lambda part: _groups(axes, centres[part], scaled[part], result[part]),
        len(centres),
        least=1_000_000 // max(charges.shape[1] * len(points), 1),
    )
    return result[:, 0], result[:, 1:].swapaxes(1, 2)


@compiled_in_place
def _matrices(
    geometry: Array, axes: Array, scale: np.floating, potential: Array, slope: Array
) -> None:
    for q in range(len(geometry)):
        px, py, pz = geometry[q, 0], geometry[q, 1], geometry[q, 2]
        nx, ny, nz = geometry[q, 3], geometry[q, 4], geometry[q, 5]
        for j in range(axes.shape[1]):
            x, y, z = axes[0, j] - px, axes[1, j] - py, axes[2, j] - pz
            inverse = np.reciprocal(np.sqrt(x * x + y * y + z * z))
            potential[q, j] = scale * inverse
            slope[q, j] = scale * (x * nx + y * ny + z * nz) * inverse * inverse * inverse


@compiled_in_place
def _gradients(points: Array, axes: Array, result: Array) -> None:
    for q in range(len(points)):
        px, py, pz = points[q, 0], points[q, 1], points[q, 2]
        for j in range(axes.shape[1]):
            x, y, z = axes[0, j] - px, axes[1, j] - py, axes[2, j] - pz
            square = x * x + y * y + z * z
            scale = _SCALE / (square * np.sqrt(square))
            result[q, 0, j], result[q, 1, j], result[q, 2, j] = x * scale, y * scale, z * scale


@compiled_in_place
def _groups(axes: Array, centres: Array, charges: Array, result: Array) -> None:
    for group in range(len(centres)):
        total = result[group]
        for k in range(centres.shape[1]):
            cx, cy, cz = centres[group, k, 0], centres[group, k, 1], centres[group, k, 2]
            charge = charges[group, k]
            for j in range(axes.shape[1]):
                x, y, z = cx - axes[0, j], cy - axes[1, j], cz - axes[2, j]
                # The tiny term keeps the value finite at a point that lies on an electrode.
                inverse = 1.0 / np.sqrt(x * x + y * y + z * z + 1e-60)
                scale = charge * inverse * inverse * inverse
                total[0, j] += charge * inverse
                total[1, j] += x * scale
                total[2, j] += y * scale
                total[3, j] += z * scale


@compiled_in_place
def _group_traces(
    axes: Array, centres: Array, charges: Array, potential: Array, slope: Array
) -> None:
    for group in range(len(centres)):
        for k in range(centres.shape[1]):
            cx, cy, cz = centres[group, k, 0], centres[group, k, 1], centres[group, k, 2]
            charge, of_slope = charges[group, k, 0], charges[group, k, 1]
            for j in range(axes.shape[1]):
                x, y, z = cx - axes[0, j], cy - axes[1, j], cz - axes[2, j]
                inverse = 1.0 / np.sqrt(x * x + y * y + z * z + 1e-60)
                along = x * axes[3, j] + y * axes[4, j] + z * axes[5, j]
                potential[group, j] += charge * inverse
                slope[group, j] += of_slope * inverse * inverse * inverse * along
