"""Starts from a scan of the brain, for channels that give FS3D no cortical map."""

import numpy as np
from scipy.spatial.distance import cdist

from mfs_eeg.base.arrays import Array
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.optimise.candidate import SCAN, Seed
from mfs_eeg.inverse.optimise.state import UNSEEN, FitState, least_squares
from mfs_eeg.inverse.optimise.whitened import WhitenedOperator
from mfs_eeg.inverse.optimise.whitened_grid import WhitenedGrid, orthonormal

# Points that are closer together than so many radii of the brain belong to one peak.
_APART, _APART_FOR_CONTACTS = 0.2, 0.08

_PEAKS, _MOST_TRIED = 5, 200  # So many peaks are sought, among so many of the best points.
# A peak that falls between the grid's points keeps at least this share of its explained power.
_RIVAL = 0.75
_DIPOLAR = 0.15  # If the best point explains less of a sample, any peak is as good as another.
_MOST_SWEEPS = 6


class Scan:
    """Tells how much of some (rank, k) patterns a dipole at each point of a grid would explain."""

    def __init__(self, operator: WhitenedOperator, patterns: Array) -> None:
        self._grid, self._patterns = WhitenedGrid(operator), patterns
        # The fields of contacts have many more minima.
        self.starts_to_tune = 2 if operator.contacts is None else 4
        self._apart = operator.brain.radius * (
            _APART if operator.contacts is None else _APART_FOR_CONTACTS
        )

    def whole_set(self, count: int) -> Seed:
        """Return the `count` points that together explain the most."""
        firsts = self._peaks(self._grid.explained(self._span([]), self._patterns))
        sets = [self._set_from(first, count) for first in (firsts if count > 1 else firsts[:1])]
        best = max(sets, key=lambda chosen: np.linalg.norm(self._span(chosen).T @ self._patterns))
        return self._seed(best, self._patterns[:, 0])

    def further(self, known: FitState, thorough: bool) -> list[Seed]:
        """Return the points that add the most to known dipoles, which may still move a little."""
        span = orthonormal(known.fitted_directions()) if len(known) else self._span([])
        peaks = self._peaks(self._grid.explained(span, self._patterns))
        return [self._seed([peak], known.residual[:, 0]) for peak in peaks]

    def for_samples(self, samples: Array) -> list[list[Seed]]:
        """Return for each of some (rank, n) samples its best point, and any that rival it."""
        along = (self._grid.bases @ samples).reshape(len(self._grid.points), 3, -1)
        result = []
        for sample, explained in zip(samples.T, (along**2).sum(axis=1).T, strict=True):
            is_dipolar = explained.max() > _DIPOLAR * sample @ sample
            peaks = self._peaks(explained, 1 + is_dipolar * self.starts_to_tune)
            rivals = [peak for peak in peaks if explained[peak] >= _RIVAL * explained[peaks[0]]]
            result.append([self._seed([peak], sample) for peak in rivals])
        return result

    def _set_from(self, first: int, count: int) -> list[int]:
        """Add points greedily, and then replace each in turn by the best one beside the others."""
        chosen = [first]
        while len(chosen) < count:
            chosen.append(self._best_beside(chosen))
        for _ in range(_MOST_SWEEPS if count > 1 else 0):
            before = set(chosen)
            for _ in range(count):
                chosen = [*chosen[1:], self._best_beside(chosen[1:])]
            if set(chosen) == before:
                break
        return chosen

    def _best_beside(self, others: list[int]) -> int:
        return int(self._grid.explained(self._span(others), self._patterns).argmax())

    def _span(self, chosen: list[int]) -> Array:
        rows = 3 * np.array(chosen, np.intp)[:, None] + np.arange(3)
        return orthonormal(self._grid.bases[rows.ravel()].T)

    def _peaks(self, explained: Array, count: int = _PEAKS) -> list[int]:
        """Return the highest local maxima."""
        best = np.argsort(-explained)[:_MOST_TRIED]
        is_near = cdist(self._grid.points[best], self._grid.points[best]) < self._apart
        return best[~np.tril(is_near, -1).any(axis=1)][:count].tolist()

    def _seed(self, chosen: list[int], pattern: Array) -> Seed:
        columns = self._grid.fields[chosen].reshape(-1, len(pattern)).T
        moments = least_squares(columns, pattern, faintest=UNSEEN).reshape(-1, 3)
        return Seed.of(Dipoles(self._grid.points[chosen], moments), SCAN)
