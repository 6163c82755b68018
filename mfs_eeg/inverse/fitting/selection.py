"""Counting the sources: FS3D proposes one more at a time, and the electrodes decide."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from mfs_eeg.base.arrays import Array, unit
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fitting.significance import SIGNIFICANT, WORTH_A_LOOK, chance
from mfs_eeg.inverse.fitting.tuning import Trial, Tuner
from mfs_eeg.inverse.fs3d.search import Search

_SAME_COST = 1e-3
_POOR = 0.1  # a fit that leaves more of the power than this is worth further starts
_LOW_NOISE = 0.2  # of the signal
_CLOSE = 0.35  # of the brain's radius
_CANCELLING = 30  # how far the dipoles' separate powers may exceed their joint one


@dataclass(frozen=True, eq=False)
class Candidate:
    """FS3D's dipoles for the first pattern, and what tuning made of them."""

    seed: Dipoles
    trial: Trial


def sliced(tuner: Tuner, pattern: Array, noise: float | None = None) -> Search:
    """Map a whitened pattern to the cortex, and hand it to FS3D."""
    data = tuner.unwhitener @ pattern
    return Search(tuner.model.cortical_map(data, noise=noise, whitener=tuner.whitener))


def single_seeds(search: Search) -> list[Dipoles]:
    """Return FS3D's single dipole, and its runners-up."""
    return [seed for seed in (search.result(1).dipoles, *search.alternatives(5)) if len(seed)]


class Selection:
    """The search for dipoles that explain (rank, k) whitened patterns, the strongest first."""

    def __init__(self, tuner: Tuner, patterns: Array, tolerance: float) -> None:
        self._tuner, self._patterns = tuner, patterns
        self._floor = tolerance**2 * float((patterns**2).sum())
        self.search = sliced(tuner, patterns[:, 0])
        none = Dipoles(np.empty((0, 3)), np.empty((0, 3)))
        self._none = self._tuned(none)

    def best(self, count: int | None, most: int) -> Candidate:
        """Fit `count` dipoles, or as many as the data support. A poor fit earns a wider search."""
        for thorough in (False, True):
            best = self._counted(most, thorough) if count is None else self._none
            for _ in range(count or 0):
                best = self._with_one_more(best, thorough, needed=True)
            if not self._is_poor(best):
                break
        return best

    def _counted(self, most: int, thorough: bool) -> Candidate:
        best = latest = self._none
        for count in range(1, most + 1):
            if best.trial.cost <= self._floor:
                break
            latest = self._with_one_more(latest, thorough, needed=False)
            odds, added = chance(best.trial, latest.trial, self._floor), count - len(best.seed)
            if odds < SIGNIFICANT ** ((1 + added) / 2):
                best = best if _cancels(latest.trial) else latest
            # Sources still missing count as noise in the test, and can hide the one just found.
            elif odds > WORTH_A_LOOK and (not self._is_poor(best) or added > 2):
                break
        return self._pruned(best)

    def _is_poor(self, candidate: Candidate) -> bool:
        return candidate.trial.cost > _POOR * self._none.trial.cost

    def _with_one_more(self, known: Candidate, thorough: bool, needed: bool) -> Candidate:
        """Tune FS3D's set, and the known dipoles plus what FS3D finds in their residual."""
        extended = self._extended(known, thorough) if len(known.seed) or thorough else []
        odds = min((chance(known.trial, other.trial, self._floor) for other in extended), default=0)
        if odds > WORTH_A_LOOK and not (needed or thorough):
            return extended[0]
        own = self.search.result(len(known.seed) + 1).dipoles
        best = self._tuned(own) if len(own) else known
        for other in extended:
            best = self._better(best, other)
        return self._spread(best)

    def _better(self, first: Candidate, second: Candidate) -> Candidate:
        margin = _SAME_COST * max(first.trial.cost, self._floor)
        return second if second.trial.cost < first.trial.cost - margin else first

    def _spread(self, candidate: Candidate) -> Candidate:
        """Two close sources can pass for one in the middle and a faint one above: pull them apart."""
        positions, brain = candidate.trial.positions.copy(), self._tuner.model.brain
        gaps = pdist(positions)
        if not len(gaps) or gaps.min() > _CLOSE * brain.radius:
            return candidate
        pair = np.transpose(np.triu_indices(len(positions), 1))[gaps.argmin()]
        middle, across = positions[pair].mean(axis=0), np.subtract(*positions[pair])
        outward = unit(middle - brain.centre)
        across = unit(across - (across @ outward) * outward) * _CLOSE * brain.radius / 2
        positions[pair] = middle + across, middle - across
        return self._better(candidate, self._tuned(candidate.seed, positions))

    def _extended(self, known: Candidate, thorough: bool) -> list[Candidate]:
        left, strengths, right = np.linalg.svd(known.trial.residual, full_matrices=False)
        rest = strengths[0] * left[:, 0]
        extras = single_seeds(sliced(self._tuner, rest) if len(known.seed) else self.search)
        if thorough:  # in much noise the map that GCV picks can mislead, so ask a sharper one too
            extras += single_seeds(sliced(self._tuner, rest, _LOW_NOISE * float(rest.std())))
        starts = [
            Candidate(
                Dipoles(
                    np.vstack([known.seed.positions, extra.positions]),
                    np.vstack([known.seed.moments, right[0, 0] * extra.moments]),
                ),
                self._tuner.trial(
                    np.vstack([known.trial.positions, extra.positions]), self._patterns
                ),
            )
            for extra in extras
        ]
        starts.sort(key=lambda start: start.trial.cost)
        return [
            Candidate(start.seed, self._tuner.tuned(start.trial, self._patterns))
            for start in starts[: 4 if thorough else 1]
        ]

    def _pruned(self, candidate: Candidate) -> Candidate:
        """Drop dipoles that the others, tuned again, can do without."""
        while len(candidate.seed) > 2:
            positions, seed = candidate.trial.positions, candidate.seed
            rests = [np.delete(np.arange(len(seed)), k) for k in range(len(seed))]
            rest = min(
                rests, key=lambda kept: self._tuner.trial(positions[kept], self._patterns).cost
            )
            fewer = self._tuned(Dipoles(seed.positions[rest], seed.moments[rest]), positions[rest])
            if chance(fewer.trial, candidate.trial, self._floor) < SIGNIFICANT:
                break
            candidate = fewer
        return candidate

    def _tuned(self, seed: Dipoles, start: Array | None = None) -> Candidate:
        trial = self._tuner.trial(seed.positions if start is None else start, self._patterns)
        return Candidate(seed, self._tuner.tuned(trial, self._patterns))


def _cancels(trial: Trial) -> bool:
    """Tell whether huge dipoles nearly cancel, and so mimic a source that is no set of dipoles."""
    gains = trial.gain.reshape(len(trial.gain), -1, 3)
    fields = np.einsum("rnm,nmk->nrk", gains, trial.moments)
    return bool((fields**2).sum() > _CANCELLING * (fields.sum(axis=0) ** 2).sum())
