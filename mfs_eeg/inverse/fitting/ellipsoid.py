"""Confidence regions for dipole positions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtri

from mfs_eeg.base.arrays import Array, as_finite
from mfs_eeg.inverse.fitting.tuning import Trial

_LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The 95% region of one position: `semi_axes` in metres along the rows of `axes`.

    It reflects the noise alone, not errors of the head model. `covariance` is the position's.
    """

    centre: Array
    axes: Array
    semi_axes: Array
    covariance: Array

    @property
    def volume(self) -> float:
        """The volume in cubic metres."""
        return float(4 / 3 * np.pi * self.semi_axes.prod())

    def contains(self, point: ArrayLike) -> bool:
        """Tell whether a point lies within."""
        offset = self.axes @ (as_finite(point, "The point's coordinates", (3,)) - self.centre)
        return bool(np.linalg.norm(offset / self.semi_axes) <= 1)


def confidence_ellipsoids(trial: Trial) -> tuple[Ellipsoid, ...]:
    """Linearise the fit, with the noise level taken from its residual."""
    if not len(trial.positions):
        return ()
    spare = max(trial.freedom, 1)
    _, gains, modes = np.linalg.svd(trial.jacobian(), full_matrices=False)
    scaled = modes.T / np.maximum(gains, 1e-9 * gains[0] + 1e-100)
    covariance = scaled @ scaled.T * trial.cost / spare
    ellipsoids = []
    for index, centre in enumerate(trial.positions):
        block = covariance[3 * index : 3 * index + 3, 3 * index : 3 * index + 3]
        variances, axes = np.linalg.eigh(block)
        semi_axes = np.sqrt(3 * fdtri(3, spare, _LEVEL) * np.maximum(variances, 1e-30))
        ellipsoids.append(Ellipsoid(centre, axes.T, semi_axes, block))
    return tuple(ellipsoids)
