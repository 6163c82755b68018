"""Current dipoles."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, as_points, set_fields
from mfs_eeg.base.errors import InputError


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
