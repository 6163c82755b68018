"""Counting the sources: FS3D or a scan proposes one more at a time, and the evidence decides."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist

from mfs_eeg.base.arrays import Array, unit
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.optimise.candidate import FIXED, NO_SEED, Candidate, Seed
from mfs_eeg.inverse.optimise.state import FitState
from mfs_eeg.inverse.optimise.tuning import Tuner
from mfs_eeg.inverse.residuals.noise_model import DIPOLE_PRICE, NoiseModel
from mfs_eeg.inverse.residuals.significance import WORTH_A_LOOK, Significance, misfit_of_noise
from mfs_eeg.inverse.search.proposals import Proposals
from mfs_eeg.inverse.search.scan import Scan
from mfs_eeg.inverse.search.shafts import best_side

_SAME_COST = 1e-3  # two starts that end this close found one minimum, and the first keeps it
_SAME_EVIDENCE = 1.0  # Two fits whose log-evidences lie this close explain the data equally well.
_POOR = 0.1  # of the power: a fit that leaves more may be in the wrong minimum
# A residual with less than this times the stated noise's power hides no sources.
_ABOVE_NOISE = 2.0
_DIPOLAR = 0.5  # of the power: with more left, it is too early to ask for a side of a shaft
_THOROUGH_STARTS = 4  # that are tuned for a poor fit; otherwise the best one suffices
_CLOSE = 0.35  # of the brain's radius: within this the cortical map blurs two sources into one
_CANCELLING = 30  # real neighbours' separate powers exceed their joint one by less than this
_GHOST = 0.15  # of the power: the most that removing a few components was seen to distort
_MOST_UNPROVEN = 2  # dipoles carried along in the hope that the next gives them all the evidence
_GHOST_DOUBT = (
    "a weak further source was left out, as it may be what the data's lost rank makes of the "
    "others: if ICA removed components, give it as ica= (--ica)"
)


class Selection:
    """The search for dipoles that explain the (rank, k) strongest `patterns` of `white` data."""

    def __init__(
        self, tuner: Tuner, noise: NoiseModel, test: Significance, patterns: Array, white: Array
    ) -> None:
        self._tuner, self._noise, self._test = tuner, noise, test
        self._patterns, self._white = patterns, white
        self._minima: dict[bytes, FitState] = {}
        has_map = tuner.operator.has_cortical_map
        self.proposals = (
            Proposals(tuner.operator, patterns) if has_map else Scan(tuner.operator, patterns)
        )
        self._start = self._tuned(
            Seed.of(Dipoles(tuner.fixed, 0 * tuner.fixed), FIXED) if len(tuner.fixed) else NO_SEED
        )
        self._floor = test.floor(self._start.state)

    def best(self, count: int | None, most: int) -> Candidate:
        """Fit `count` free dipoles, or as many as the data support. A poor fit earns a wider search."""
        for thorough in (False, True):
            best = self._counted(most, thorough) if count is None else self._given(count, thorough)
            if not self._is_poor(best):
                break
        return best

    def _given(self, count: int, thorough: bool) -> Candidate:
        candidate = self._start
        for _ in range(count):
            candidate = self._with_one_more(candidate, thorough, needed=True)
        return candidate

    def _counted(self, most: int, thorough: bool) -> Candidate:
        accepted = latest = self._start
        for _ in range(most):
            if accepted.state.cost <= self._floor:
                break
            latest = self._with_one_more(latest, thorough, needed=False)
            log_odds = self.log_odds(accepted, latest)
            if log_odds > 0:
                if self._may_be_ghost(accepted.state, latest.state):
                    return replace(self._pruned(accepted), doubts=(_GHOST_DOUBT,))
                if not cancels(latest.state):
                    accepted = latest
                continue
            accepted = self._exchanged(accepted, latest, log_odds)
            # Sources still missing count as noise, and can hide the one just found.
            may_be_hidden = len(latest.seed) - len(accepted.seed) <= _MOST_UNPROVEN
            if log_odds < -DIPOLE_PRICE and not (may_be_hidden and self._leaves_sources(accepted)):
                break
        return self._pruned(accepted)

    def log_odds(self, fewer: Candidate, more: Candidate) -> float:
        """Weigh the evidence for more dipoles. Whatever lies within the tolerance is none."""
        if fewer.state.cost - more.state.cost <= self._floor:
            return -np.inf
        return self._noise.log_odds(fewer, more)

    def _exchanged(self, accepted: Candidate, rejected: Candidate, log_odds: float) -> Candidate:
        """Let a rejected dipole replace an accepted one, if that raises the evidence.

        Least squares finds the strongest field first, although that may be the noise's.
        """
        free = len(accepted.seed) - accepted.state.fixed
        is_next = len(rejected.seed) == len(accepted.seed) + 1 and log_odds > -np.inf
        if self._noise.is_plain or not (free and is_next):
            return accepted
        rest, rise = self._best_part(rejected)
        return rest if log_odds + rise > _SAME_EVIDENCE else accepted

    def _best_part(self, candidate: Candidate) -> tuple[Candidate, float]:
        """Leave out the free dipole that is missed least. Also return the rise in log-evidence."""
        state = self._noise.refitted(candidate).state
        rises = self._noise.rises_without(candidate)
        index = state.fixed + int(rises[state.fixed :].argmax())
        rest = Candidate(candidate.seed.without(index), state.without(index).weighted(None))
        return rest, float(rises[index])

    def _may_be_ghost(self, fewer: FitState, more: FitState) -> bool:
        """Removing ICA components bends each source's map, by a little and in step with it."""
        improvement = fewer.cost - more.cost
        if not (self._tuner.operator.whitening.lost_rank and len(fewer)):
            return False
        explained = fewer.patterns - fewer.residual
        courses = np.linalg.svd(explained, full_matrices=False)[2][: len(fewer)].T
        in_step = ((fewer.residual @ courses) ** 2).sum() - ((more.residual @ courses) ** 2).sum()
        return bool(improvement < _GHOST * fewer.power and in_step > improvement / 2)

    def _is_poor(self, candidate: Candidate) -> bool:
        return candidate.state.cost > _POOR * candidate.state.power

    def _leaves_sources(self, candidate: Candidate) -> bool:
        """Tell whether a fit is poor, and the stated noise is too weak to be the reason."""
        state = candidate.state
        from_noise = _ABOVE_NOISE * misfit_of_noise(state, self._white)
        return self._is_poor(candidate) and state.misfit > from_noise

    def _with_one_more(self, known: Candidate, thorough: bool, needed: bool) -> Candidate:
        """Tune the proposed set, and the known dipoles plus what is found in their residual."""
        is_wide = thorough or self.proposals.starts_to_tune > 1
        extended = self._extended(known, thorough) if len(known.seed) or is_wide else []
        if extended and not (needed or thorough):
            residual_is_noise = self._test.p_value(known.state, extended[0].state) > WORTH_A_LOOK
            if residual_is_noise:  # then the larger set is not worth its time
                return extended[0]
        # A whole set knows nothing of fixed dipoles, so beside those only the residual is searched.
        whole_set = NO_SEED if known.state.fixed else self.proposals.whole_set(len(known.seed) + 1)
        best = (
            self._tuned(whole_set, standard_logs=known.state.standard_logs)
            if len(whole_set)
            else known
        )
        for other in extended:
            best = self._better(best, other)
        best = self._spread(best)
        is_dipolar = best.state.cost < _DIPOLAR * best.state.power
        contacts = self._tuner.operator.contacts
        return (
            best_side(best, self._tuner, contacts) if contacts is not None and is_dipolar else best
        )

    def _extended(self, known: Candidate, thorough: bool) -> list[Candidate]:
        """Add each dipole that is found in the residual, and tune the most promising."""
        extras = self.proposals.further(known.state, thorough)
        starts = [self._joined(known, extra) for extra in extras]
        starts.sort(key=lambda start: start.state.cost)
        promising = starts[: _THOROUGH_STARTS if thorough else self.proposals.starts_to_tune]
        return [self._descended(start) for start in promising]

    def _joined(self, known: Candidate, extra: Seed) -> Candidate:
        positions = np.vstack([known.state.positions, extra.dipoles.positions])
        start = self._tuner.state_at(positions, self._patterns, known.state.standard_logs)
        return Candidate(known.seed + extra, start)

    def _better(self, first: Candidate, second: Candidate) -> Candidate:
        margin = _SAME_COST * max(first.state.cost, self._floor)
        return second if second.state.cost < first.state.cost - margin else first

    def _spread(self, candidate: Candidate) -> Candidate:
        """Two close sources can pass for one in the middle and a faint one above: pull them apart."""
        positions, brain = candidate.state.positions.copy(), self._tuner.operator.brain
        gaps, close = pdist(positions), _CLOSE * brain.radius
        if not len(gaps) or gaps.min() > close:
            return candidate
        pair = np.transpose(np.triu_indices(len(positions), 1))[gaps.argmin()]
        middle, joining = positions[pair].mean(axis=0), np.subtract(*positions[pair])
        outward = unit(middle - brain.centre)
        sideways = unit(joining - (joining @ outward) * outward) * close / 2
        positions[pair] = middle + sideways, middle - sideways
        return self._better(
            candidate, self._tuned(candidate.seed, positions, candidate.state.standard_logs)
        )

    def _pruned(self, candidate: Candidate) -> Candidate:
        """Drop dipoles that the others can do without, whether tuned again or left in place.

        Where the dropped one was a part of another's patch, plain tuning would pull that one away.
        """
        while len(candidate.seed) > candidate.state.fixed + 1:
            rest = self._best_part(candidate)[0]
            tried = [self._descended(rest), *([] if self._noise.is_plain else [rest])]
            if all(self.log_odds(one, candidate) > 0 for one in tried):
                break
            candidate = min(tried, key=partial(self._noise.log_odds, more=candidate))
        return candidate

    def _tuned(
        self, seed: Seed, start: Array | None = None, standard_logs: Array | None = None
    ) -> Candidate:
        state = self._tuner.state_at(
            seed.dipoles.positions if start is None else start, self._patterns, standard_logs
        )
        return self._descended(Candidate(seed, state))

    def _descended(self, start: Candidate) -> Candidate:
        """Tune a start only once, as the thorough search meets many of the first one's again."""
        key = start.state.positions.tobytes() + start.state.standard_logs.tobytes()
        if key not in self._minima:
            self._minima[key] = self._tuner.tuned(start.state)
        return Candidate(start.seed, self._minima[key])


def cancels(state: FitState) -> bool:
    """Tell whether huge dipoles nearly cancel, and so mimic a source that is no set of dipoles."""
    fields = state.fields
    separate_power, joint_power = (fields**2).sum(), (fields.sum(axis=0) ** 2).sum()
    return bool(separate_power > _CANCELLING * joint_power)
