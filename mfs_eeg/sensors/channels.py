"""What the rows of a recording measure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from mfs_eeg.base.arrays import Array, Indices, unit
from mfs_eeg.sensors.electrodes import Electrodes

# Removed patterns that differ by less than this are one: files store them in single precision,
# and an average reference often comes as a projector too.
_SAME_PATTERN = 1e-3


@dataclass(frozen=True, eq=False)
class Channels:
    """Rows that measure `project(derivation @ v)`, for the values v at the `sensors`.

    Attributes:
        names: one a row.
        sensors: those of the model, used or not.
        derivation: (channels, sensors) weights.
        removed: (n, channels) patterns that the rows say nothing about: the potential of an
            unknown reference, and whatever projectors take out.
        to_head: the (4, 4) transform from the sensors' frame to MNE's head frame.
        unit: of the rows.
    """

    names: tuple[str, ...]
    sensors: Electrodes
    derivation: Array
    removed: Array
    to_head: Array
    unit: str = "V"

    @classmethod
    def of_electrodes(
        cls, electrodes: Electrodes, used: Indices, projectors: Array, to_head: Array
    ) -> "Channels":
        """Build a channel for each of the `used` electrodes, all against one unknown reference."""
        derivation = np.zeros((len(used), len(electrodes)))
        derivation[np.arange(len(used)), used] = 1
        names = tuple(electrodes.names[index] for index in used)
        removed = np.vstack([np.ones(len(used)), projectors])
        return cls(names, electrodes, derivation, removed, to_head)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def basis(self) -> Array:
        """(rank, channels) orthonormal rows that are blind to all removed patterns."""
        return null_space(unit(self.removed), rcond=_SAME_PATTERN).T

    def project(self, values: Array) -> Array:
        """Take the removed patterns out of (channels, ...) values, which sets their reference."""
        return np.tensordot(self.basis.T, np.tensordot(self.basis, values, axes=1), axes=1)

    def measure(self, at_sensors: Array) -> Array:
        """Return what the channels show for (sensors, ...) values, such as a lead field."""
        return self.project(np.tensordot(self.derivation, at_sensors, axes=1))

    def as_map(self, values: Array) -> tuple[Array, Array]:
        """Return the used sensors' positions, and the least values there that give these rows."""
        used = self.derivation.any(axis=0)
        return self.sensors.positions[used], np.linalg.lstsq(self.derivation[:, used], values)[0]
