"""The result of a localisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array, lengths, unit
from mfs_eeg.base.errors import InputError, in_mm
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.geometry.frames import moved
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fitting.ellipsoid import Ellipsoid
from mfs_eeg.inverse.fs3d.search import FS3DResult
from mfs_eeg.sensors.channels import Channels


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Dipoles in the model's frame, with what is needed to judge them.

    Attributes:
        dipoles: tuned; each moment is the dipole's at its own peak.
        initial: FS3D's estimate of the same dipoles, before tuning.
        time_courses: (dipoles, samples) moments in A m, along each dipole's direction.
        times: (samples,) in s, or the samples' numbers where the data have no times.
        goodness_of_fit: the share of the whitened data's power that is explained, from 0 to 1.
        ellipsoids: each dipole's 95% region.
        data: (channels,) or (channels, samples) in V, as fitted: average-referenced, and without
            the patterns of any projectors.
        residual: the data less what the dipoles give, in the same shape and unit.
        channels: what the rows of those two measure; `names` lists them.
        flags: reasons for doubt, in words.
        cauchy: the cortical map of the strongest pattern, at its peak. Only `localize` gives it.
        analysis: FS3D's poles and lines for that map.
    """

    dipoles: Dipoles
    initial: Dipoles
    time_courses: Array
    times: Array
    goodness_of_fit: float
    ellipsoids: tuple[Ellipsoid, ...]
    data: Array
    residual: Array
    channels: Channels
    flags: tuple[str, ...]
    cauchy: CauchyData | None = None
    analysis: FS3DResult | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The channels that were fitted."""
        return self.channels.names

    @property
    def to_head(self) -> Array:
        """The (4, 4) transform from the model's frame to MNE's head frame."""
        return self.channels.to_head

    @property
    def confident(self) -> bool:
        """Whether there are dipoles, and no reason to doubt them."""
        return len(self.dipoles) > 0 and not self.flags

    @property
    def peak_times(self) -> Array:
        """The (dipoles,) times of their largest moments, in s."""
        return self.times[np.abs(self.time_courses).argmax(axis=1)]

    def to_mne(self) -> Any:
        """Hand the dipoles to MNE.

        Returns:
            An `mne.Dipole` in the head frame, with one entry a dipole, at its peak.
        """
        return to_mne([self])

    def __repr__(self) -> str:
        places = "".join(f", {in_mm(position)}" for position in self.dipoles.positions)
        doubt = "".join(f"; {flag}" for flag in self.flags)
        explained = f"{100 * self.goodness_of_fit:.1f}% explained"
        return f"<Fit: {len(self.dipoles)} dipole(s){places}, {explained}{doubt}>"


def to_mne(fits: Sequence[Fit]) -> Any:
    """Join the dipoles of several fits, such as those of `track`, in one `mne.Dipole`."""
    import mne

    if not any(len(fit.dipoles) for fit in fits):
        raise InputError(
            "No dipole was found, and an mne.Dipole cannot be empty. See the fit's flags."
        )
    times = np.concatenate([fit.peak_times for fit in fits])
    order = np.argsort(times, kind="stable")
    positions = np.vstack([moved(fit.to_head, fit.dipoles.positions) for fit in fits])[order]
    moments = np.vstack([fit.dipoles.moments @ fit.to_head[:3, :3].T for fit in fits])[order]
    goodness = np.array([100 * fit.goodness_of_fit for fit in fits for _ in fit.ellipsoids])[order]
    return mne.Dipole(
        times[order], positions, lengths(moments), unit(moments), goodness, verbose="error"
    )
