"""The potential of current dipoles in an unbounded medium."""

import numpy as np

from mfs_eeg.base.arrays import Array, dots, lengths
from mfs_eeg.head.dipoles import Dipoles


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
