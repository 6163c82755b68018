"""The inverse problem of one recording: its whitening, the search, and the description of the fit."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from mfs_eeg.base.arrays import Array, Mask, unit
from mfs_eeg.base.errors import InputError
from mfs_eeg.forward.operator import Operator
from mfs_eeg.head.dipoles import NO_DIPOLES, Dipoles
from mfs_eeg.inverse.conductivity.prior import Prior
from mfs_eeg.inverse.fs3d.search import MOST_DIPOLES
from mfs_eeg.inverse.noise.components import spatial_components
from mfs_eeg.inverse.noise.estimate import HeadErrors
from mfs_eeg.inverse.noise.whitening import Whitening, whitening_of
from mfs_eeg.inverse.optimise.candidate import GIVEN, NO_SEED, Candidate, Seed
from mfs_eeg.inverse.optimise.own_mapping import CorticalMapping
from mfs_eeg.inverse.optimise.state import FitState
from mfs_eeg.inverse.optimise.tuning import Tuner
from mfs_eeg.inverse.optimise.visibility import unknown_directions
from mfs_eeg.inverse.optimise.whitened import WhitenedOperator
from mfs_eeg.inverse.residuals.covariances import Covariances
from mfs_eeg.inverse.residuals.faults import rejected
from mfs_eeg.inverse.residuals.noise_model import NoiseModel
from mfs_eeg.inverse.residuals.significance import SIGNIFICANT, Significance
from mfs_eeg.inverse.results.fit import Fit
from mfs_eeg.inverse.results.outcome import Outcome
from mfs_eeg.inverse.search.mirror import Midline, PairTuner, best_pair, pair_if_better
from mfs_eeg.inverse.search.proposals import Proposals
from mfs_eeg.inverse.search.selection import Selection
from mfs_eeg.inverse.search.tracking import tracked
from mfs_eeg.sensors.recording import Recording

# The default for the `tolerance` of a fit. Two good solvers differ by at most about this share.
MODEL_ERROR = 0.025
_PARAMETERS = 6  # A dipole has three coordinates and three components of its moment.
_LEAST_NOISE = 0.1  # No kind of channel is taken to have less noise than this share of that error.
_SAMPLES_ALIKE = 16  # So many samples of a moving dipole share one estimate of the noise's weights.
_SPARE_VALUES = 2  # Counting keeps so many values unfitted, to estimate the noise from.


@dataclass(frozen=True)
class Options:
    """How to fit.

    Attributes:
        model_error: the forward model's relative error. A dipole must explain more than that.
        prior: that on the conductivities, if they are uncertain.
        errors: what is known of the errors of the head and the cap.
        rotating: whether dipoles may turn within a window.
        mapping: the user's cortical mapping, in place of the model's.
        fixed: the (m, 3) places of dipoles that do not move.
    """

    model_error: float
    prior: Prior | None
    errors: HeadErrors
    rotating: bool = False
    mapping: CorticalMapping | None = None
    fixed: Array = field(default_factory=lambda: NO_DIPOLES.positions)


class Problem:
    """The steps of fitting one recording."""

    def __init__(self, operator: Operator, recording: Recording, options: Options) -> None:
        self._operator, self.recording, self._options = operator, recording, options
        whitening = whitening_of(recording)
        self._check_rank(whitening, 0 if len(options.fixed) else 1)
        self.whitening, self._white = whitening, whitening.matrix @ recording.projected
        self._patterns, self._courses = spatial_components(self._white)
        whitened = WhitenedOperator(
            operator, recording.channels, whitening, options.prior, options.mapping
        )
        # Flat data get no dipole, not even a fixed one.
        self._tuner = Tuner(
            whitened, options.fixed if self._patterns.any() else NO_DIPOLES.positions
        )
        self._test = Significance(options.model_error)
        covariances = Covariances(self._tuner, recording, options.errors)
        # If nothing about the head is in doubt, the fit is that of least squares, as peers' fits are.
        is_plain = options.errors.exact and not options.errors.electrode and options.prior is None
        self._noise = NoiseModel(
            covariances, None if is_plain else self._tuned, operator.brain.radius
        )
        self._outcome = Outcome(
            self._tuner, self._test, recording, options.rotating, options.errors
        )

    def localize(self, count: int | None, most: int, mirrored: bool = False) -> Fit:
        """Fit dipoles that keep their positions throughout the window, or a `mirrored` pair."""
        self._check_rank(self.whitening, 2 * mirrored)
        best = self.find(1 if mirrored else count, most)
        if mirrored and len(best.state):
            best = best_pair(best, self._pair_tuner)
        best = self.with_estimated_noise(best)
        fit = self.fit(best)
        fit = replace(
            fit, method=fit.method and replace(fit.method, counted=count is None and not mirrored)
        )
        if not self._patterns.any() or not isinstance(self._selection.proposals, Proposals):
            return fit
        search = self._selection.proposals.search(self._patterns[:, 0])
        analysis = search.result(min(len(best.seed), MOST_DIPOLES))
        return replace(
            fit,
            cauchy=search.cauchy.scaled(self._peak),
            analysis=replace(analysis, dipoles=analysis.dipoles.scaled(self._peak)),
        )

    def tune(self, initial: Dipoles) -> Fit:
        """Polish given dipoles."""
        self._check_rank(self.whitening, len(initial))
        start = initial if self._patterns.any() else NO_DIPOLES
        state = self._tuner.tuned(self._tuner.state_at(start.positions, self._patterns))
        return self.fit(self.with_estimated_noise(Candidate(Seed.of(initial, GIVEN), state)))

    def track(self) -> Iterator[Fit]:
        """Fit one dipole to each sample, by the least squares of the noise as it was stated."""
        candidates = enumerate(tracked(self._tuner, self._white, self._patterns))
        while alike := list(islice(candidates, _SAMPLES_ALIKE)):
            strongest = max((one.state for _, one in alike), key=lambda state: state.power)
            noise = self._noise.estimate(strongest) if len(strongest) else None
            for sample, candidate in alike:
                state, idle = candidate.state, False
                if noise is not None and len(state):
                    state = self._without_unknown(state)
                    candidate = replace(
                        candidate, state=state, noise=self._noise.like(state, noise)
                    )
                    idle = self._test.p_value(state.without(0), state) >= SIGNIFICANT
                yield self._outcome.fit(candidate, [0] * idle, slice(sample, sample + 1))

    def find(self, count: int | None, most: int) -> Candidate:
        """Search for `count` dipoles, or for as many as there are."""
        self._check_rank(self.whitening, 1 if count is None else count)
        if not self._patterns.any():
            return Candidate(NO_SEED, self._tuner.state_at(NO_DIPOLES.positions, self._patterns))
        affordable = (len(self._patterns) - _SPARE_VALUES - self._tuner.fixed.size) // _PARAMETERS
        best = self._selection.best(count, int(np.clip(affordable, 1, most)))
        return replace(best, seed=best.seed.scaled(self._peak))

    def best_for_map(self, single: Candidate, pairs: bool) -> Candidate:
        """Finish the fit of one dipole or, with `pairs`, of a mirrored pair that is clearly better."""
        if pairs and len(self._patterns) > 2 * _PARAMETERS:
            single = pair_if_better(single, self._pair_tuner, self._selection)
        return self.with_estimated_noise(single)

    def with_estimated_noise(self, candidate: Candidate) -> Candidate:
        """Estimate the noise from a candidate's residual, and fit again with that noise.

        Directions that the data do not determine are left out.
        """
        if not len(candidate.state):
            return candidate
        candidate = self._noise.refitted(candidate)
        return replace(candidate, state=self._without_unknown(candidate.state))

    def held_at(
        self, candidate: Candidate, standard_logs: Array, covariance: Array | None
    ) -> Candidate:
        """Tune a candidate again from these conductivities. Given their covariance, hold them."""
        state, tuner = candidate.state, self._tuner_of(candidate.state)
        start = tuner.moved(
            replace(state, held_covariance=covariance), state.positions, standard_logs
        )
        return replace(candidate, state=tuner.tuned(start))

    def fit(self, candidate: Candidate) -> Fit:
        """Return the public result for a candidate."""
        state = candidate.state.weighted(None)
        gains = np.array([state.without(k).misfit - state.misfit for k in range(len(state))])
        is_idle = gains <= self._test.floor(state)
        if candidate.noise is not None:
            is_idle |= self._noise.rises_without(candidate) >= 0
        return self._outcome.fit(candidate, np.flatnonzero(is_idle).tolist())

    def is_dipolar(self, candidate: Candidate, most_residual: float) -> bool:
        """Tell whether dipoles well within the brain leave no more than this share of the data."""
        state = candidate.state
        if not len(state) or self._tuner.at_surface(state.positions).any():
            return False
        return self.fit(candidate).residual_variance <= most_residual

    def select(self, kept: Mask) -> "Problem":
        """Keep some of the channels."""
        return Problem(self._operator, self.recording.select(kept), self._options)

    def rebalanced(self, fit: Fit) -> "Problem":
        """Weigh each kind of channel by the noise that a fit has left in it."""
        recording = self.recording
        least = self._options.model_error * _LEAST_NOISE * recording.sizes_of(fit.data)
        levels = np.maximum(recording.sizes_of(fit.residual), least)
        return Problem(self._operator, replace(recording, levels=levels), self._options)

    def rejected(self, suspects: Mask, fit: Fit) -> Mask:
        """Tell which suspect channels disagree with a fit that was made without them."""
        prior = self._options.prior
        standard_logs = None if prior is None else prior.standardised(fit.conductivities)
        state = self._tuner.state_at(fit.dipoles.positions, self._patterns, standard_logs)
        return rejected(state, self.whitening.matrix, suspects, self._test)

    def _without_unknown(self, state: FitState) -> FitState:
        if state.blind is None or state.blind.any():
            return state
        unknown = unknown_directions(state)
        if np.array_equal(unknown, state.hidden):
            return state
        return self._tuned(replace(state, blind=unknown))

    def _tuned(self, state: FitState) -> FitState:
        return self._tuner_of(state).tuned(state)

    def _tuner_of(self, state: FitState) -> Tuner:
        return self._tuner if state.ties is None else self._pair_tuner

    @cached_property
    def _selection(self) -> Selection:
        return Selection(self._tuner, self._noise, self._test, self._patterns, self._white)

    @cached_property
    def _pair_tuner(self) -> PairTuner:
        left_to_right = unit(self.recording.channels.to_head[0, :3])
        return PairTuner(self._tuner, Midline(self._operator.brain.centre, left_to_right))

    @property
    def _peak(self) -> float:
        """The peak of the first pattern's time course, which scales FS3D's results to the data."""
        return float(self._courses[0, np.abs(self._courses[0]).argmax()])

    def _check_rank(self, whitening: Whitening, count: int) -> None:
        fixed = len(self._options.fixed)
        rank, needed = len(whitening.matrix), _PARAMETERS * count + 3 * fixed
        if rank <= needed:
            channels = self.recording.channels
            is_plain = set(channels.by_kind) == {"eeg"} and not channels.share_sensors
            kind = "electrodes" if is_plain else "channels"
            raise InputError(
                f"{len(channels)} {kind} give {rank} independent values, but {count + fixed} "
                f"dipole(s) need more than {needed}. Use more {kind} or fewer dipoles."
            )
