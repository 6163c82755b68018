"""Recorded values, with what they measure and how noisy they are."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mfs_eeg.base.arrays import Array, Mask
from mfs_eeg.sensors.channels import Channels
from mfs_eeg.sensors.provenance import Provenance

# A projected sample that is this small, relative to the raw one, is only rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Noise:
    """A (channels, channels) `covariance`, and how many `samples` it was estimated from.

    `samples` counts independent ones, and is None if the covariance is taken as exact.
    `regularised` tells that it has already been shrunk to allow for a small number of samples.
    `origin` says where it came from, in a phrase such as "the scatter of 80 trials".
    """

    covariance: Array
    samples: int | None = None
    regularised: bool = False
    origin: str = "the given covariance"

    def select(self, kept: Mask) -> "Noise":
        """Keep some of the channels."""
        return replace(self, covariance=self.covariance[np.ix_(kept, kept)])


@dataclass(frozen=True, eq=False)
class Recording:
    """(channels, samples) `values` as they were recorded, and their `noise` if it is known.

    If the noise is unknown, the optional (channels,) `levels` give the relative noise of each kind
    of channel.
    """

    channels: Channels
    values: Array
    times: Array
    noise: Noise | None
    levels: Array | None = None
    provenance: Provenance = field(default_factory=Provenance)

    @cached_property
    def projected(self) -> Array:
        """The values without reference and projected patterns. A flat sample is exactly zero."""
        values = self.channels.project(self.values)
        flat = np.abs(values).max(axis=0) <= _ROUNDING * np.abs(self.values).max(axis=0)
        return np.where(flat, 0.0, values)

    def select(self, kept: Mask) -> "Recording":
        """Keep some of the channels."""
        noise = self.noise and self.noise.select(kept)
        levels = None if self.levels is None else self.levels[kept]
        channels, values = self.channels.select(kept), self.values[kept]
        return replace(self, channels=channels, values=values, noise=noise, levels=levels)

    def sizes_of(self, values: Array) -> Array:
        """Return for each row the RMS of (channels, ...) values over all rows of its kind."""
        sizes = np.empty(len(values))
        for rows in self.channels.by_kind.values():
            sizes[rows] = np.sqrt(np.mean(values[rows] ** 2))
        return sizes

    def in_one_unit(self) -> tuple["Recording", Array]:
        """Return the recording in units of each kind's noise, and the factors of its rows.

        If the noise is unknown, all kinds are taken to have the same signal-to-noise ratio.
        """
        if len(self.channels.by_kind) == 1:
            return self, np.ones(len(self.values))
        levels = self.sizes_of(self.projected) if self.levels is None else self.levels
        noise = self.noise
        if noise is not None:
            deviations = np.sqrt(np.abs(noise.covariance.diagonal()))
            for rows in self.channels.by_kind.values():
                levels = np.where(rows, np.median(deviations[rows]), levels)
        factors = 1 / np.where(levels > 0, levels, 1.0)
        if noise is not None:
            noise = replace(noise, covariance=factors[:, None] * noise.covariance * factors)
        channels = replace(self.channels, removed=factors * self.channels.removed)
        return Recording(channels, factors[:, None] * self.values, self.times, noise), factors
