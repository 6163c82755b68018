"""A recording as its file has it, before it meets a cap."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError


@dataclass(frozen=True, eq=False)
class RawRecording:
    """(channels, samples) volts as they were recorded.

    `averaged` counts the trials, and `bipolar` names the channels that the file marks as such.
    """

    values: Array
    names: tuple[str, ...]
    times: Array
    bads: tuple[str, ...] = ()
    projectors: tuple[Any, ...] = ()
    averaged: float = 1.0
    bipolar: tuple[str, ...] = ()

    def cropped(self, start: float | None, stop: float | None) -> "RawRecording":
        """Keep the samples from the one nearest `start` to the one nearest `stop`."""
        times = self.times
        slack = np.ptp(times) / max(len(times) - 1, 1)
        for limit in (start, stop):
            if limit is not None and not times[0] - slack <= limit <= times[-1] + slack:
                raise InputError(
                    f"The time {limit:g} lies outside the recording, which runs from {times[0]:g} to "
                    f"{times[-1]:g}. Give times in seconds."
                )
        first, last = (
            end if limit is None else int(np.abs(times - limit).argmin())
            for limit, end in ((start, 0), (stop, len(times) - 1))
        )
        if first > last:
            raise InputError(
                f"The window starts at {start:g}, after its end at {stop:g}. Swap the two."
            )
        return replace(self, values=self.values[:, first : last + 1], times=times[first : last + 1])
