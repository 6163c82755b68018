"""Dipoles at given positions, with the moments that fit best."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.inverse.fitting.correlation import independent_columns

# Dipoles at one place have the same lead field. Directions this much fainter than the strongest
# are left out, so that their moments stay finite.
_FAINTEST = 1e-7


def least_squares(columns: Array, targets: Array) -> Array:
    """Return the weights of the columns that come nearest to the targets."""
    return np.linalg.lstsq(columns, targets, rcond=_FAINTEST)[0]


@dataclass(frozen=True, eq=False)
class Trial:
    """n dipoles held against k whitened patterns.

    Attributes:
        positions: (n, 3) in m.
        patterns: (rank, k).
        leadfield: (rank, n, 3), whitened.
        slopes: (rank, n, axis, 3), the lead field's derivative along each axis.
        filtered: whether the noise is correlated in time.
        converged: false if tuning ran out of steps on its way here.
    """

    positions: Array
    patterns: Array
    leadfield: Array
    slopes: Array
    filtered: bool = False
    converged: bool = True

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def moments(self) -> Array:
        """The (n, 3, k) moments, which enter linearly."""
        moments = least_squares(self.columns, self.patterns)
        return moments.reshape(len(self), 3, self.patterns.shape[1])

    @cached_property
    def residual(self) -> Array:
        """The (rank, k) part of the patterns that is not explained."""
        return self.patterns - np.tensordot(self.leadfield, self.moments, axes=2)

    @cached_property
    def cost(self) -> float:
        """The sum of squared residuals."""
        return float((self.residual**2).sum())

    @cached_property
    def power(self) -> float:
        """The sum of the squared patterns: the cost of no dipole."""
        return float((self.patterns**2).sum())

    @property
    def free_rows(self) -> int:
        """The number of values in a pattern, less the moments that are fitted to it."""
        return len(self.patterns) - 3 * len(self)

    @cached_property
    def independent_patterns(self) -> float:
        """What the k patterns count for: less than k where the noise is correlated in time."""
        if not self.filtered:
            return self.patterns.shape[1]
        return independent_columns(self.residual, self.free_rows)

    @property
    def freedom(self) -> float:
        """The number of independent data less the number of fitted parameters."""
        return self.independent_patterns * self.free_rows - self.positions.size

    @property
    def free_values(self) -> int:
        """The same, with all patterns counted, and at least one."""
        return max(self.patterns.shape[1] * self.free_rows - self.positions.size, 1)

    def refitted(self, patterns: Array) -> "Trial":
        """Fit other patterns at the same positions."""
        return replace(self, patterns=patterns, converged=True)

    def without(self, index: int) -> "Trial":
        """Leave one dipole out, and the others where they are."""
        kept = np.arange(len(self)) != index
        return replace(
            self,
            positions=self.positions[kept],
            leadfield=self.leadfield[:, kept],
            slopes=self.slopes[:, kept],
        )

    def jacobian(self) -> Array:
        """Return the (rank k, 3 n) change of the fit with position, less what moments can absorb."""
        change = np.einsum("rnam,nmk->rkna", self.slopes, self.moments)
        change = change.reshape(len(self.patterns), -1)
        change -= self.columns @ least_squares(self.columns, change)
        return change.reshape(self.patterns.size, -1)

    @property
    def columns(self) -> Array:
        """The lead field as a (rank, 3 n) matrix."""
        return self.leadfield.reshape(len(self.patterns), -1)
