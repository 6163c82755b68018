"""Sums of the fundamental solution K(x, c) = 1 / (4 pi |x - c|) and of its gradient."""

import numpy as np

from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.base.compiled import compiled, in_threads
from mfs_eeg.geometry.surface import Quadrature

_SCALE = 1 / (4 * np.pi)
_BLOCK = 32  # centres at a time: their running sums stay in the cache


def tested_kernel(
    rule: Quadrature, tests: Indices, shares: Array, count: int, centres: Array
) -> tuple[Array, Array]:
    """Integrate K and n.grad K against `count` test functions; each result is (centres, count).

    Quadrature point q adds shares[q, k] of its value to test function tests[q, k].
    """
    potential, flux = np.empty((2, len(centres), count))
    geometry, centres = np.hstack([rule.points, rule.normals]), np.array(centres, order="C")
    weights = _SCALE * rule.areas[:, None] * shares
    in_threads(
        lambda part: _tested(geometry, tests, weights, centres[part], potential[part], flux[part]),
        len(centres),
        least=1_000_000 // len(geometry),
    )
    return potential, flux


def kernel_matrices(points: Array, directions: Array, centres: Array) -> Array:
    """Return K and its derivative along each point's direction, as (2, points, centres)."""
    result = np.empty((2, len(points), len(centres)))
    geometry, axes = np.hstack([points, directions]), np.array(centres.T, order="C")
    in_threads(
        lambda part: _matrices(geometry[part], axes, result[0, part], result[1, part]),
        len(points),
        least=500_000 // len(centres),
    )
    return result


def gradient_matrix(points: Array, centres: Array) -> Array:
    """Return grad K as (points, 3, centres)."""
    result = np.empty((len(points), 3, len(centres)))
    points, axes = np.array(points, order="C"), np.array(centres.T, order="C")
    in_threads(
        lambda part: _gradients(points[part], axes, result[part]),
        len(points),
        least=250_000 // len(centres),
    )
    return result


def group_fields(points: Array, centres: Array, charges: Array) -> tuple[Array, Array]:
    """Sum (groups, k) charges at (groups, k, 3) centres, each group apart.

    Return the potential (groups, points) and its gradient (groups, points, 3).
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


@compiled
def _tested(
    geometry: Array, tests: Indices, weights: Array, centres: Array, potential: Array, flux: Array
) -> None:
    count = potential.shape[1]
    axes, values = np.empty((3, _BLOCK)), np.empty(2 * _BLOCK)
    for start in range(0, len(centres), _BLOCK):
        for j in range(_BLOCK):
            for axis in range(3):
                axes[axis, j] = centres[min(start + j, len(centres) - 1), axis]
        sums = np.zeros((count, 2 * _BLOCK))
        for q in range(len(geometry)):
            px, py, pz = geometry[q, 0], geometry[q, 1], geometry[q, 2]
            nx, ny, nz = geometry[q, 3], geometry[q, 4], geometry[q, 5]
            for j in range(axes.shape[1]):
                x, y, z = axes[0, j] - px, axes[1, j] - py, axes[2, j] - pz
                inverse = 1.0 / np.sqrt(x * x + y * y + z * z)
                values[j] = inverse
                values[_BLOCK + j] = (x * nx + y * ny + z * nz) * inverse * inverse * inverse
            for k in range(tests.shape[1]):
                row, weight = sums[tests[q, k]], weights[q, k]
                for j in range(len(values)):
                    row[j] += weight * values[j]
        for i in range(count):
            for j in range(min(_BLOCK, len(centres) - start)):
                potential[start + j, i], flux[start + j, i] = sums[i, j], sums[i, _BLOCK + j]


@compiled
def _matrices(geometry: Array, axes: Array, potential: Array, slope: Array) -> None:
    for q in range(len(geometry)):
        px, py, pz = geometry[q, 0], geometry[q, 1], geometry[q, 2]
        nx, ny, nz = geometry[q, 3], geometry[q, 4], geometry[q, 5]
        for j in range(axes.shape[1]):
            x, y, z = axes[0, j] - px, axes[1, j] - py, axes[2, j] - pz
            inverse = 1.0 / np.sqrt(x * x + y * y + z * z)
            potential[q, j] = _SCALE * inverse
            slope[q, j] = _SCALE * (x * nx + y * ny + z * nz) * inverse * inverse * inverse


@compiled
def _gradients(points: Array, axes: Array, result: Array) -> None:
    for q in range(len(points)):
        px, py, pz = points[q, 0], points[q, 1], points[q, 2]
        for j in range(axes.shape[1]):
            x, y, z = axes[0, j] - px, axes[1, j] - py, axes[2, j] - pz
            square = x * x + y * y + z * z
            scale = _SCALE / (square * np.sqrt(square))
            result[q, 0, j], result[q, 1, j], result[q, 2, j] = x * scale, y * scale, z * scale


@compiled
def _groups(axes: Array, centres: Array, charges: Array, result: Array) -> None:
    for group in range(len(centres)):
        total = result[group]
        for k in range(centres.shape[1]):
            cx, cy, cz = centres[group, k, 0], centres[group, k, 1], centres[group, k, 2]
            charge = charges[group, k]
            for j in range(axes.shape[1]):
                x, y, z = cx - axes[0, j], cy - axes[1, j], cz - axes[2, j]
                # The floor keeps a point that sits on an electrode finite.
                inverse = 1.0 / np.sqrt(x * x + y * y + z * z + 1e-60)
                scale = charge * inverse * inverse * inverse
                total[0, j] += charge * inverse
                total[1, j] += x * scale
                total[2, j] += y * scale
                total[3, j] += z * scale
