"""A recording as its file has it, before it meets a cap."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError

_VOLTS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}


def volts_per(unit: str) -> float:
    """Return the volts in one `unit`: V, mV, uV or nV, in any usual spelling."""
    scale = known_volts(unit) if isinstance(unit, str) else None
    if scale is None:
        raise InputError(f"The data's unit {unit!r} is unknown. Give 'V', 'mV', 'uV' or 'nV'.")
    return scale


def known_volts(unit: str) -> float | None:
    """Return the volts in one `unit`, or None if it is no unit of potential."""
    # Case folding turns the micro sign into the Greek letter.
    match = re.fullmatch(r"(\w*?)[ -]?v(olts?)?", unit.strip().casefold().replace("\u03bc", "u"))
    return _VOLTS.get(match[1]) if match else None


@dataclass(frozen=True, eq=False)
class RawRecording:
    """(channels, samples) volts as they were recorded.

    `averaged` counts the trials, and `bipolar` names the channels that the file marks as such.
    `timed` says that the times are seconds, and not the samples' numbers.
    """

    values: Array
    names: tuple[str, ...]
    times: Array
    bads: tuple[str, ...] = ()
    projectors: tuple[Any, ...] = ()
    averaged: float = 1.0
    bipolar: tuple[str, ...] = ()
    timed: bool = True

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
