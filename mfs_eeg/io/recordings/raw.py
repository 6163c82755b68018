"""A recording as its file has it, before it meets a cap."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError
from mfs_eeg.base.limits import MAX_RECORDING_VALUES, check_limit

CROP_IT = "Crop the recording to the event (--tmin, --tmax)."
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
    """(channels, samples) values in SI units, as they were recorded.

    `averaged` counts the trials, and `bipolar` names the channels that the file marks as such.
    `timed` says that the times are seconds, and not the samples' numbers. From MNE come each
    row's `types`, and the `info`.
    """

    values: Array
    names: tuple[str, ...]
    times: Array
    bads: tuple[str, ...] = ()
    projectors: tuple[Any, ...] = ()
    averaged: float = 1.0
    bipolar: tuple[str, ...] = ()
    timed: bool = True
    types: tuple[str, ...] = ()
    info: Any = None

    def scaled(self, factors: float | Array) -> "RawRecording":
        """Multiply the values by a number, or by a column of one number a channel."""
        return self if np.all(factors == 1) else replace(self, values=factors * self.values)

    def cropped(self, start: float | None, stop: float | None) -> "RawRecording":
        """Keep the samples from the one nearest `start` to the one nearest `stop`."""
        times = self.times
        _check_window(start, stop, (times[0], times[-1]), len(times), self.timed)
        first = 0 if start is None else int(np.abs(times - start).argmin())
        last = len(times) - 1 if stop is None else int(np.abs(times - stop).argmin())
        return replace(self, values=self.values[:, first : last + 1], times=times[first : last + 1])


def untimed(values: Array, names: Sequence[str] = ()) -> RawRecording:
    """Return a recording whose times are the numbers of its samples."""
    return RawRecording(values, tuple(names), np.arange(float(values.shape[1])), timed=False)


@dataclass(frozen=True, eq=False)
class LongRecording:
    """A recording that stays in its file, of which `cropped` loads only what it keeps.

    `load` takes a slice of the samples, and `start` is the time of the first.
    """

    load: Callable[[slice], RawRecording]
    shape: tuple[int, int]
    rate: float
    start: float = 0.0
    timed: bool = True

    def cropped(self, start: float | None, stop: float | None) -> RawRecording:
        """Load the samples from the one nearest `start` to the one nearest `stop`."""
        channels, count = self.shape
        if not (count > 0 and self.rate > 0):
            raise InputError(f"It has {count} samples at {self.rate:g} Hz. Export it again.")
        span = self.start, self.start + (count - 1) / self.rate
        _check_window(start, stop, span, count, self.timed)
        first = 0 if start is None else self._nearest(start)
        last = count - 1 if stop is None else self._nearest(stop)
        check_size(channels * (last + 1 - first))
        times = self.start + np.arange(first, last + 1) / self.rate
        return replace(self.load(slice(first, last + 1)), times=times, timed=self.timed)

    def _nearest(self, time: float) -> int:
        sample = math.ceil((time - self.start) * self.rate - 0.5)
        return min(max(sample, 0), self.shape[1] - 1)


AnyRecording = RawRecording | LongRecording


def check_size(count: int) -> None:
    """Refuse more values than a recording may hold."""
    check_limit(count, MAX_RECORDING_VALUES, "recorded values", CROP_IT)


def _check_window(
    start: float | None, stop: float | None, span: tuple[float, float], count: int, timed: bool
) -> None:
    first, last = span
    slack = (last - first) / max(count - 1, 1)

    def is_inside(time: float) -> bool:
        return first - slack <= time <= last + slack

    for limit in (time for time in (start, stop) if time is not None):
        if not timed and not (is_inside(limit) and float(limit).is_integer()):
            raise InputError(
                f"The recording has no times, and {limit:g} is not the number of a sample. Give "
                f"numbers from {first:g} to {last:g}, or a file with times."
            )
        if not is_inside(limit):
            hint = f": for {limit:g} milliseconds, {limit / 1e3:g}"
            raise InputError(
                f"The time {limit:g} lies outside the recording, which runs from {first:g} to "
                f"{last:g} s. Give times in seconds{hint if is_inside(limit / 1e3) else ''}."
            )
    if start is not None and stop is not None and start > stop:
        raise InputError(
            f"The window starts at {start:g}, after its end at {stop:g}. Swap the two."
        )
