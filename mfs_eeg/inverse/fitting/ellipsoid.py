"""Confidence regions for dipole positions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtri

from mfs_eeg.base.arrays import Array, as_finite
from mfs_eeg.inverse.fitting.trial import Trial

_LEVEL = 0.95
_UNSEEN = 1e-9  # of the best-seen direction: keeps the variance of an unseen one finite


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The 95% region of one dipole's position: (x - centre)' covariance^-1 (x - centre) <= 3 F.

    F is the 95% point of the F distribution, as the noise level comes from the fit's residual.
    The region reflects the noise alone, not errors of the head model.

    Attributes:
        centre: (3,) in m.
        axes: (3, 3) unit directions, one a row.
        semi_axes: (3,) lengths along those in m, the shortest first.
        covariance: (3, 3) of the position, in m^2.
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
        """Tell whether a point lies within.

        Args:
            point: (3,) in m.

        Returns:
            True inside or on the ellipsoid.
        """
        offset = self.axes @ (as_finite(point, "The point's coordinates", (3,)) - self.centre)
        return bool(np.linalg.norm(offset / self.semi_axes) <= 1)


def confidence_ellipsoids(trial: Trial) -> tuple[Ellipsoid, ...]:
    """Linearise the fit, with the noise level taken from its residual."""
    if not len(trial):
        return ()
    freedom = max(trial.freedom, 1)
    _, singular_values, directions = np.linalg.svd(trial.jacobian(), full_matrices=False)
    least = _UNSEEN * singular_values[0] + 1e-100
    deviations = directions.T / np.maximum(singular_values, least)
    covariance = deviations @ deviations.T * trial.cost / freedom
    blocks = covariance.reshape(len(trial), 3, len(trial), 3)
    return tuple(
        _ellipsoid(centre, blocks[index, :, index], freedom)
        for index, centre in enumerate(trial.positions)
    )


def _ellipsoid(centre: Array, covariance: Array, freedom: float) -> Ellipsoid:
    variances, axes = np.linalg.eigh(covariance)
    squared_radius = 3 * fdtri(3, freedom, _LEVEL)
    semi_axes = np.sqrt(squared_radius * np.maximum(variances, 1e-30))
    return Ellipsoid(centre, axes.T, semi_axes, covariance)
