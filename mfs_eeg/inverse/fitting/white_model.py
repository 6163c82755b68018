"""A forward model as a recording's whitened channels see it."""

import warnings

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import AccuracyWarning
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.forward.protocol import ForwardModel
from mfs_eeg.inverse.fitting.whitening import whitening_of
from mfs_eeg.sensors.recording import Recording


class WhiteModel:
    """The search knows no sensors, references or projectors: it sees only this."""

    def __init__(self, model: ForwardModel, recording: Recording) -> None:
        self.model, self.brain = model, model.brain
        self.whitening = whitening_of(recording)
        self._from_sensors = self.whitening.matrix @ recording.channels.derivation
        self._to_sensors = np.linalg.pinv(self._from_sensors)

    @property
    def rank(self) -> int:
        """The number of independent values in a sample."""
        return len(self.whitening.matrix)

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
