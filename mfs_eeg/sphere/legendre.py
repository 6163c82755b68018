"""Sums of Legendre series."""

import numpy as np

from mfs_eeg.base.arrays import Array, unit
from mfs_eeg.base.compiled import compiled, in_threads
from mfs_eeg.base.errors import InputError

_MOST_DEGREES = 1_000_000


def degrees_for(ratio: float) -> Array:
    """Return the degrees that bring terms like n^2 ratio^n down to rounding error."""
    count = 8 + 50 / -np.log(max(ratio, 1e-3))
    if count > _MOST_DEGREES:
        raise InputError(
            f"A source lies at {ratio:.7f} of the radius, where the series needs over "
            f"{_MOST_DEGREES:,} terms. Move it deeper."
        )
    return np.arange(1.0, count)


def legendre_gradients(
    offsets: Array, directions: Array, slopes: Array, over_r: Array, gains: Array | None = None
) -> Array:
    """Return the (directions, points, 3) gradient of sum f_n(r) P_n, given f_n' and f_n / r."""
    outward = unit(offsets)
    cosines = outward @ directions.T
    radial, angular = legendre_sums(cosines, slopes, over_r, gains)
    along = (radial - cosines * angular).T
    return along[..., None] * outward + angular.T[..., None] * directions[:, None]


def legendre_sums(
    cosines: Array, of_values: Array, of_slopes: Array, gains: Array | None = None
) -> tuple[Array, Array]:
    """Return the sums over n >= 1 of of_values[i, n - 1] P_n and of_slopes[i, n - 1] P_n'.

    `cosines` is (points, sensors), and any (degrees, sensors) `gains` multiply the terms. The
    recurrence for P_n' has no pole on the axis.
    """
    gains = np.ones((1, cosines.shape[1])) if gains is None else gains
    cosines, of_values, of_slopes, gains = (
        np.array(array, dtype=float, order="C") for array in (cosines, of_values, of_slopes, gains)
    )
    values, slopes = np.zeros_like(cosines), np.zeros_like(cosines)
    in_threads(
        lambda part: _sums(
            cosines[part], of_values[part], of_slopes[part], gains, values[part], slopes[part]
        ),
        len(cosines),
        least=64,
    )
    return values, slopes


@compiled
def _sums(
    cosines: Array, of_values: Array, of_slopes: Array, gains: Array, values: Array, slopes: Array
) -> None:
    count = cosines.shape[1]
    for i in range(len(cosines)):
        before, current, slope = np.ones(count), cosines[i].copy(), np.ones(count)
        for n in range(1, of_values.shape[1] + 1):
            a, b, step = of_values[i, n - 1], of_slopes[i, n - 1], 1.0 / (n + 1)
            gain = gains[min(n, len(gains)) - 1]
            for j in range(count):
                x, p = cosines[i, j], current[j]
                values[i, j] += a * p * gain[j]
                slopes[i, j] += b * slope[j] * gain[j]
                slope[j] = (n + 1) * p + x * slope[j]
                before[j], current[j] = p, ((2 * n + 1) * x * p - n * before[j]) * step
