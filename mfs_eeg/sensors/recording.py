"""Recorded values, with what they measure and how noisy they are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.sensors.channels import Channels

_ROUNDING = 1e-12  # of a sample: what is left of it below this is the projection's own error


@dataclass(frozen=True, eq=False)
class Recording:
    """(channels, samples) `values` as they were recorded, and the noise's `covariance` if known."""

    channels: Channels
    values: Array
    times: Array
    covariance: Array | None

    @cached_property
    def projected(self) -> Array:
        """The values without reference and projected patterns. A flat sample is exactly zero."""
        values = self.channels.project(self.values)
        flat = np.abs(values).max(axis=0) <= _ROUNDING * np.abs(self.values).max(axis=0)
        return np.where(flat, 0.0, values)
