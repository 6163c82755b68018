"""Recorded values, with what they measure and how noisy they are."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfs_eeg.base.arrays import Array, Mask
from mfs_eeg.sensors.channels import Channels

_ROUNDING = 1e-12  # of a sample: what is left of it below this is the projection's own error


@dataclass(frozen=True, eq=False)
class Noise:
    """A (channels, channels) `covariance`, and how many `samples` it was estimated from.

    That count is None for one that is taken as exact. `regularised` tells that its maker has
    already allowed for their being few.
    """

    covariance: Array
    samples: int | None = None
    regularised: bool = False

    def select(self, kept: Mask) -> "Noise":
        """Keep some of the channels."""
        return replace(self, covariance=self.covariance[np.ix_(kept, kept)])


@dataclass(frozen=True, eq=False)
class Recording:
    """(channels, samples) `values` as they were recorded, and their `noise` if it is known."""

    channels: Channels
    values: Array
    times: Array
    noise: Noise | None

    @cached_property
    def projected(self) -> Array:
        """The values without reference and projected patterns. A flat sample is exactly zero."""
        values = self.channels.project(self.values)
        flat = np.abs(values).max(axis=0) <= _ROUNDING * np.abs(self.values).max(axis=0)
        return np.where(flat, 0.0, values)

    def select(self, kept: Mask) -> "Recording":
        """Keep some of the channels."""
        noise = self.noise and self.noise.select(kept)
        return Recording(self.channels.select(kept), self.values[kept], self.times, noise)
