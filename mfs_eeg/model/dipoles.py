"""Current dipoles, and their field in an unbounded medium."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.model.arrays import Array, as_points, dots, lengths, set_fields
from mfs_eeg.model.errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class Dipoles:
    """(n, 3) `positions` in metres and (n, 3) `moments` in A m. One dipole may be given as (3,)."""

    positions: Array
    moments: Array

    def __init__(self, positions: ArrayLike, moments: ArrayLike) -> None:
        positions = as_points(positions, "Dipole positions")
        moments = as_points(moments, "Dipole moments")
        if len(positions) != len(moments):
            raise InputError(
                f"There are {len(positions)} dipole positions but {len(moments)} moments. "
                "Give one moment a position."
            )
        set_fields(self, positions=positions, moments=moments)

    def __len__(self) -> int:
        return len(self.positions)


def free_space_field(dipoles: Dipoles, points: Array) -> tuple[Array, Array]:
    """Return each dipole's potential (points, dipoles) and its gradient (points, dipoles, 3).

    The potential is p.(x - c) / (4 pi |x - c|^3): divide by the conductivity to get volts.
    """
    offsets = points[:, None] - dipoles.positions
    distances = lengths(offsets)
    scale = 1 / (4 * np.pi * distances**3)
    potential = dots(offsets, dipoles.moments) * scale
    radial = 3 * potential / distances**2
    return potential, scale[..., None] * dipoles.moments - radial[..., None] * offsets


def unit_fields(positions: Array, points: Array) -> Array:
    """Return the (points, dipoles, 3) free-space potentials of unit dipoles, for conductivity 1."""
    offsets = points[:, None] - positions
    distances = lengths(offsets)
    return offsets / (4 * np.pi * distances * distances * distances)[..., None]
