"""Real solid spherical harmonics r^k Y_kl, of degree k and order l."""

import numpy as np

from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.base.compiled import compiled, inlined

_BLOCK = 512  # The recurrence's values at so many points fit in the fastest cache.


def degrees_of(degree: int) -> Indices:
    """Return the degree k of each of the (degree + 1)^2 harmonics."""
    return np.repeat(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1)


def solid_harmonics(points: Array, degree: int) -> Array:
    """Return r^k Y_kl as (harmonics, points), with Y orthonormal on the unit sphere.

    Row k^2 + k + l holds order l: cosines for l > 0 and sines for l < 0.
    """
    table = np.empty(((degree + 1) ** 2, len(points)))
    _fill(np.array(points.T, order="C"), degree, table)
    return table


def expansion_at(points: Array, coefficients: Array) -> Array:
    """Return `coefficients @ solid_harmonics(points, degree)`, without making that table."""
    values = np.zeros(len(points))
    _contract(np.array(points.T, order="C"), coefficients, values, True)
    return values


def moments_of(points: Array, charges: Array, degree: int) -> Array:
    """Return `solid_harmonics(points, degree) @ charges`, without making that table."""
    coefficients = np.zeros((degree + 1) ** 2)
    _contract(np.array(points.T, order="C"), coefficients, charges, False)
    return coefficients


@inlined
def _factors(k: int, order: int) -> tuple[float, float]:
    """Return the factors a and b of the recurrence, for |order| < k."""
    first = np.sqrt((4 * k * k - 1) / (k * k - order * order))
    return first, first * np.sqrt(((k - 1) ** 2 - order * order) / abs(4 * (k - 1) ** 2 - 1))


@compiled
def _contract(axes: Array, coefficients: Array, values: Array, onto_points: bool) -> None:
    """Add the table's product with the `coefficients` to the `values`, or else the reverse.

    The harmonics of the orders l and -l are one polynomial in z and r^2, which obeys the recurrence
    of `_fill`, times the real and the imaginary part of a multiple of (x + i y)^l.
    """
    degree = round(np.sqrt(len(coefficients))) - 1
    for start in range(0, len(values), _BLOCK):
        block = slice(start, start + _BLOCK)
        x, y, z, own = axes[0][block], axes[1][block], axes[2][block], values[block]
        count = len(own)
        squares, real, imaginary = np.empty(count), np.empty(count), np.zeros(count)
        last, older = np.empty(count), np.empty(count)
        for j in range(count):
            squares[j] = x[j] ** 2 + y[j] ** 2 + z[j] ** 2
            real[j] = (1.0 if onto_points else own[j]) / np.sqrt(4 * np.pi)
        for order in range(degree + 1):
            last[:], older[:] = 1.0, 0.0
            for k in range(order, degree + 1):
                if k > order:
                    first, second = _factors(k, order)
                    for j in range(count):
                        older[j] = first * z[j] * last[j] - second * squares[j] * older[j]
                    last, older = older, last
                cosine, sine = k * k + k + order, k * k + k - order
                if onto_points:
                    of_real, of_imaginary = coefficients[cosine], coefficients[sine]
                    for j in range(count):
                        own[j] += last[j] * (of_real * real[j] + of_imaginary * imaginary[j])
                else:
                    of_real, of_imaginary = 0.0, 0.0
                    for j in range(count):
                        of_real += last[j] * real[j]
                        of_imaginary += last[j] * imaginary[j]
                    coefficients[cosine] += of_real
                    coefficients[sine] += of_imaginary
            scale = np.sqrt(3.0 if order == 0 else 1 + 0.5 / (order + 1))
            for j in range(count):
                turned = x[j] * real[j] - y[j] * imaginary[j]
                imaginary[j] = scale * (x[j] * imaginary[j] + y[j] * real[j])
                real[j] = scale * turned


@compiled
def _fill(axes: Array, degree: int, table: Array) -> None:
    """Fill the table for (3, n) coordinates, by recurrence in the degree.

    For |l| < k the harmonic R_kl = r^k Y_kl is a z R_(k-1)l - b r^2 R_(k-2)l, with the factors a
    and b of the normalised Legendre functions. The two harmonics with |l| = k are the real and
    imaginary parts of a multiple of (x + i y)^k.
    """
    count = axes.shape[1]
    for j in range(count):
        table[0, j] = 1 / np.sqrt(4 * np.pi)
    for k in range(1, degree + 1):
        row, above, before = k * k + k, k * k - k, k * k - 3 * k + 2
        for order in range(1 - k, k):
            first, second = _factors(k, order)
            new, last = table[row + order], table[above + order]
            older = table[before + order if abs(order) < k - 1 else 0]
            for j in range(count):
                square = axes[0, j] ** 2 + axes[1, j] ** 2 + axes[2, j] ** 2
                new[j] = first * axes[2, j] * last[j] - second * square * older[j]
        scale = np.sqrt(3.0 if k == 1 else 1 + 0.5 / k)
        for j in range(count):
            real, imaginary = table[above + k - 1, j], table[above - k + 1, j] * (k > 1)
            table[row + k, j] = scale * (axes[0, j] * real - axes[1, j] * imaginary)
            table[row - k, j] = scale * (axes[0, j] * imaginary + axes[1, j] * real)
