"""How much of some patterns a dipole at each point of the brain's grid would explain."""

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.inverse.noise.brain_grid import grid_of
from mfs_eeg.inverse.optimise.state import UNSEEN
from mfs_eeg.inverse.optimise.whitened import WhitenedOperator

_ALIKE = 1e-3  # A point adds nothing if known dipoles can imitate all but this share of its field.


class WhitenedGrid:
    """The grid's `points`, their (n, 3, rank) `fields`, and (3 n, rank) orthonormal `bases` of those.

    Each point stands for a `cell` of about this volume.
    """

    def __init__(self, operator: WhitenedOperator, weighting: Array | None = None) -> None:
        self.points, gain, _ = grid_of(operator.sensors)
        self.cell = 4 / 3 * np.pi * operator.brain.radius**3 / len(self.points)
        self.fields = np.ascontiguousarray(operator.whiten(gain, weighting).transpose(1, 2, 0))
        powers, axes = np.linalg.eigh(self.fields @ self.fields.mT)
        seen = powers > UNSEEN**2 * powers[:, -1:]
        scales = np.where(seen, np.maximum(powers, 1e-300) ** -0.5, 0.0)
        self.bases = (scales[..., None] * axes.mT @ self.fields).reshape(3 * len(powers), -1)

    def explained(self, span: Array, patterns: Array) -> Array:
        """Return the power that each point explains beyond some orthonormal columns."""
        rest = patterns - span @ (span.T @ patterns)
        products = (self.bases @ np.hstack([rest, span])).reshape(len(self.points), 3, -1)
        along, shared = np.split(products, [rest.shape[1]], axis=2)
        if not span.size:
            return (along**2).sum(axis=(1, 2))
        left = (1 + _ALIKE) * np.eye(3) - shared @ shared.mT
        return (along * np.linalg.solve(left, along)).sum(axis=(1, 2))


def orthonormal(columns: Array) -> Array:
    """Return orthonormal columns with the same span."""
    if not columns.size:
        return columns
    basis, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, strengths > 1e-6 * strengths[0]]
