"""Whitening: combinations of the channels whose noise is independent and of one size."""

import warnings

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import AccuracyWarning, InputError
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.forward.protocol import ForwardModel
from mfs_eeg.sensors.recording import Recording

_SINGLE_PRECISION = 1e-5  # how far a stored covariance may miss being symmetric and positive
# Cleaned data lack some directions, and rounding blurs those zeros. A variance is none below these
# shares of the largest, or of the ninth decile, which one wild channel cannot raise.
_NONE_OF_LARGEST, _NONE_OF_TYPICAL = 1e-12, 1e-6


def whitener(recording: Recording) -> Array:
    """Return (rank, channels) rows that make the noise white and see no removed pattern."""
    basis, covariance = recording.channels.basis, recording.covariance
    if covariance is None or not len(basis):
        return basis
    if np.abs(covariance - covariance.T).max() > _SINGLE_PRECISION * np.abs(covariance).max():
        raise InputError("The noise covariance is not symmetric. Check its rows and columns.")
    variances, modes = np.linalg.eigh(basis @ covariance @ basis.T)
    if variances[-1] <= 0 or variances[0] < -_SINGLE_PRECISION * variances[-1]:
        raise InputError(
            f"The noise covariance has eigenvalues from {variances[0]:.3g} to "
            f"{variances[-1]:.3g}. Give a positive one, in {recording.channels.unit}^2."
        )
    least = max(_NONE_OF_LARGEST * variances[-1], _NONE_OF_TYPICAL * np.quantile(variances, 0.9))
    kept = variances > least
    return (modes[:, kept] / np.sqrt(variances[kept])).T @ basis


class WhiteModel:
    """A forward model as a recording's whitened channels see it. The search sees nothing else."""

    def __init__(self, model: ForwardModel, recording: Recording) -> None:
        self.model, self.brain = model, model.brain
        self.whitener = whitener(recording)
        self._from_sensors = self.whitener @ recording.channels.derivation
        self._to_sensors = np.linalg.pinv(self._from_sensors)

    @property
    def rank(self) -> int:
        """The number of independent values in a sample."""
        return len(self.whitener)

    def leadfield(self, points: Array) -> Array:
        """Return the whitened (rank, points, 3) lead field."""
        if not len(points):
            return np.empty((self.rank, 0, 3))
        with warnings.catch_warnings():  # only the final positions deserve a warning
            warnings.simplefilter("ignore", AccuracyWarning)
            at_sensors = self.model.leadfield(points)
        return np.tensordot(self._from_sensors, at_sensors, axes=1)

    def cortical_map(self, pattern: Array, noise: float | None = None) -> CauchyData:
        """Carry a whitened (rank,) pattern to the brain's surface."""
        at_sensors = self._to_sensors @ pattern
        return self.model.cortical_map(at_sensors, noise=noise, whitener=self._from_sensors)
