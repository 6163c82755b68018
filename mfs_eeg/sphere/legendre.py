"""Sums of Legendre series."""

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.compiled import compiled, in_threads


def legendre_sums(cosines: Array, of_values: Array, of_slopes: Array) -> tuple[Array, Array]:
    """Return the sums over n >= 1 of of_values[i, n - 1] P_n and of_slopes[i, n - 1] P_n'.

    `cosines` is (points, sensors). The recurrence for P_n' has no pole on the axis.
    """
    cosines, of_values, of_slopes = (
        np.array(array, dtype=float, order="C") for array in (cosines, of_values, of_slopes)
    )
    values, slopes = np.zeros_like(cosines), np.zeros_like(cosines)
    in_threads(
        lambda part: _sums(
            cosines[part], of_values[part], of_slopes[part], values[part], slopes[part]
        ),
        len(cosines),
        least=64,
    )
    return values, slopes


@compiled
def _sums(cosines: Array, of_values: Array, of_slopes: Array, values: Array, slopes: Array) -> None:
    count = cosines.shape[1]
    for i in range(len(cosines)):
        before, current, slope = np.ones(count), cosines[i].copy(), np.ones(count)
        for n in range(1, of_values.shape[1] + 1):
            a, b, step = of_values[i, n - 1], of_slopes[i, n - 1], 1.0 / (n + 1)
            for j in range(count):
                x, p = cosines[i, j], current[j]
                values[i, j] += a * p
                slopes[i, j] += b * slope[j]
                slope[j] = (n + 1) * p + x * slope[j]
                before[j], current[j] = p, ((2 * n + 1) * x * p - n * before[j]) * step
