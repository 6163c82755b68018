"""The forward operator as a recording's whitened channels see it."""

from functools import cached_property

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.forward.operator import Operator
from mfs_eeg.inverse.conductivity.prior import Prior
from mfs_eeg.inverse.noise.whitening import Whitening
from mfs_eeg.inverse.optimise.own_mapping import CorticalMapping, OwnMapping
from mfs_eeg.sensors.channels import Channels


class WhitenedOperator:
    """The gain W D L, with L the `sensors`' gain, D the channels' derivation and W the whitener.

    The search for dipoles sees only this, so it knows nothing of references or projectors.
    """

    def __init__(
        self,
        sensors: Operator,
        channels: Channels,
        whitening: Whitening,
        prior: Prior | None,
        mapping: CorticalMapping | None = None,
    ) -> None:
        self.sensors, self.whitening, self.prior = sensors, whitening, prior
        self.brain, self.contacts = sensors.brain, sensors.contacts
        self.from_sensors = whitening.matrix @ channels.derivation
        self._own = None if mapping is None else OwnMapping(mapping, sensors, self.from_sensors)
        self.has_cortical_map = mapping is not None or sensors.has_cortical_map

    @property
    def limits(self) -> Array:
        """The largest standardised logarithm that each uncertain conductivity may have."""
        return np.empty(0) if self.prior is None else self.prior.limits

    def whiten(self, gain: Array, weighting: Array | None = None) -> Array:
        """Turn a (sensors, points, 3) gain into a (rank, points, 3) one, with any further weights."""
        rows = self.from_sensors if weighting is None else weighting @ self.from_sensors
        return np.tensordot(rows, gain, axes=1)

    def gain_and_derivatives(self, points: Array, standard_logs: Array) -> Array:
        """Return the gain, then its derivative by each standardised logarithm: (rank, 1 + d, n, 3)."""
        if not len(points):
            return np.empty((len(self.from_sensors), 1 + len(standard_logs), 0, 3))
        if self.prior is None:
            fields = self.sensors.gain(points)[None]
        else:
            fields = self.prior.operator.gain_and_derivatives(
                points, self.prior.logs(standard_logs)
            )
            fields[1:] *= self.prior.deviations[:, None, None, None]
        return np.tensordot(self.from_sensors, fields, axes=(1, 1))

    def checked_sensor_gain(self, points: Array, standard_logs: Array) -> tuple[Array, bool]:
        """Return `Operator.checked_gain` at these conductivities. It is not whitened."""
        if self.prior is None:
            return self.sensors.checked_gain(points)
        return self.prior.operator.checked_gain(points, self.prior.logs(standard_logs))

    def cortical_map(self, pattern: Array, noise: float | None = None) -> CauchyData:
        """Carry a whitened (rank,) pattern to the brain's surface, at the given conductivities."""
        if self._own is not None:
            return self._own(pattern, noise)
        return self.sensors.cortical_map(self._to_sensors @ pattern, noise, self.from_sensors)

    @cached_property
    def _to_sensors(self) -> Array:
        return np.linalg.pinv(self.from_sensors)
