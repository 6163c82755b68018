"""Snapshots: solutions of one head and one set of sensors, at several conductivities."""

from collections.abc import Callable, Mapping

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.notices import withheld
from mfs_eeg.forward.solution import Solution
from mfs_eeg.head.sources import Outside
from mfs_eeg.head.variation import Tissue


class Snapshots:
    """Keeps whole solutions. A solver that can add up its own more cheaply has a subclass.

    `first` is the solution at the model's conductivities, and `solve` computes one at others.
    """

    def __init__(
        self, first: Solution, solve: Callable[[Mapping[Tissue, float]], Solution] | None
    ) -> None:
        self._solutions, self._solve = [first], solve

    def add(self, conductivities: Mapping[Tissue, float]) -> None:
        """Solve at these conductivities, and keep the result as the next snapshot."""
        assert self._solve is not None
        self._solutions.append(self._solve(conductivities))

    def close(self) -> None:
        """Free the memory that only `add` needs."""
        self._solve = None

    def gains(self, points: Array) -> Array:
        """Return the `Solution.gain` of every snapshot, as (snapshots, sensors, points, 3)."""
        return np.array([solution.gain(points) for solution in self._solutions])

    def weighted_sum(self, weights: Array) -> Solution:
        """Return the solution sum_i w_i L_i of the snapshots L_i."""
        return _WeightedSum(self._solutions, weights)


class _WeightedSum(Solution):
    def __init__(self, solutions: list[Solution], weights: Array) -> None:
        super().__init__(solutions[0].head, solutions[0].sensors)
        self._solutions, self._weights = solutions, weights

    def unreferenced_leadfield(self, sources: Array, outside: Outside) -> Array:
        first, *others = self._solutions
        total = self._weights[0] * first.unreferenced_leadfield(sources, outside)
        with withheld():  # The others would repeat the first one's warnings.
            for weight, solution in zip(self._weights[1:], others, strict=True):
                total += weight * solution.unreferenced_leadfield(sources, outside)
        return total

    def _gain(self, points: Array) -> Array:
        gains = [solution.gain(points) for solution in self._solutions]
        return np.tensordot(self._weights, gains, axes=1)

    def checked_gain(self, points: Array) -> Array:
        (first, *others), points = self._solutions, self._off_contacts(points)
        gains = [first.checked_gain(points), *(solution.gain(points) for solution in others)]
        return np.tensordot(self._weights, gains, axes=1)
