"""The one noise model, C = sum of weights times components, by whose evidence sources are counted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from mfs_eeg.base.arrays import Array
from mfs_eeg.inverse.noise.estimate import NoiseEstimate
from mfs_eeg.inverse.noise.likelihood import Residuals, best_weights
from mfs_eeg.inverse.optimise.candidate import Candidate
from mfs_eeg.inverse.optimise.state import FitState
from mfs_eeg.inverse.residuals.covariances import Component, Covariances

# These are the logarithms of the prior odds against one more dipole, and against noise beyond what
# the user has stated. With the first, a patch in a folded head is counted twice in a few fits of a
# hundred. With the second, white noise passes for other noise in about one in a hundred.
DIPOLE_PRICE, _FURTHER_PRICE = 5.0, 2.7
# EEG from the brainstem is mostly a far field, which the neck's component stands for. So the odds
# against a dipole there are higher by this much.
_BRAINSTEM_PRICE = 10.0
_ROUNDS = 2  # A third round of estimating the noise and tuning again hardly moves a dipole.


class NoiseModel:
    """Estimates the noise of one recording's fits from their residuals, and compares the fits.

    `tuned` optimises a fit. Without it the fit `is_plain`: dipoles stay where least squares has put them.
    `radius` is the brain's.
    """

    def __init__(
        self, covariances: Covariances, tuned: Callable[[FitState], FitState] | None, radius: float
    ) -> None:
        self._covariances, self._tuned, self._radius = covariances, tuned, radius
        self.is_plain = tuned is None
        self._refits: dict[FitState, tuple[FitState, NoiseEstimate]] = {}
        self._rises: dict[FitState, Array] = {}

    def refitted(self, candidate: Candidate) -> Candidate:
        """Estimate a candidate's noise, and tune it again by generalised least squares."""
        if candidate.noise is not None:
            return candidate
        if candidate.state not in self._refits:
            self._refits[candidate.state] = self._refit(candidate.state)
        state, noise = self._refits[candidate.state]
        return replace(candidate, state=state, noise=noise)

    def log_odds(self, fewer: Candidate, more: Candidate) -> float:
        """Return the logarithm of the odds for a candidate, against one with fewer dipoles.

        Without any dipole there is no signal, and so no noise beyond what was stated.
        """
        noise = self.refitted(more).noise
        assert noise is not None
        if not len(fewer.state):
            return (
                noise.evidence
                - self.estimate(fewer.state, noise.columns, only_stated=True).evidence
            )
        fewer = self.refitted(fewer)
        if fewer.noise is not None and fewer.noise.columns == noise.columns:
            return noise.evidence - fewer.noise.evidence
        return noise.evidence - self.estimate(fewer.state, noise.columns).evidence

    def rises_without(self, candidate: Candidate) -> Array:
        """Return how the log-evidence rises without each dipole, if the others stay in place."""
        candidate = self.refitted(candidate)
        assert candidate.noise is not None
        state, noise = candidate.state, candidate.noise
        if state not in self._rises:  # The search and the flags ask about the same fits.
            fewer = map(state.without, range(len(state)))
            evidences = [self.estimate(one, noise.columns).evidence for one in fewer]
            self._rises[state] = np.array(evidences) - noise.evidence
        return self._rises[state]

    def estimate(
        self, state: FitState, columns: float | None = None, only_stated: bool = False
    ) -> NoiseEstimate:
        """Estimate the weights by restricted likelihood, if the patterns count as so many `columns`."""
        state = state.weighted(None)
        columns = columns or state.independent_patterns
        stated, further = self._covariances.of(state, columns)
        data, everything, count = self._residuals(state, columns), stated + further, len(stated)
        matrices, priors = (
            np.array([k.covariance for k in everything]),
            [k.prior for k in everything],
        )
        # Each component starts with an equal share of the residual.
        level = max(state.misfit, 1e-24 * state.power) / columns
        start = level / np.maximum(np.trace(matrices, axis1=1, axis2=2), 1e-300)
        plain, evidence = best_weights(
            matrices[:count], priors[:count], data, start[:count] / count
        )
        weights = np.r_[plain, np.zeros(len(further))]
        if not only_stated:
            mixed, with_further = best_weights(matrices, priors, data, start / len(start))
            if with_further - _FURTHER_PRICE > evidence:
                weights, evidence = mixed, with_further - _FURTHER_PRICE
        # The moments' prior is centred on the fit, so its quadratic term of 3 / 2 is added here.
        evidence -= len(state) * (DIPOLE_PRICE + 1.5 * columns)
        evidence -= _BRAINSTEM_PRICE * self._covariances.in_brainstem(state.positions).sum()
        return NoiseEstimate(weights, _by_cause(everything, weights), evidence, columns)

    def like(self, state: FitState, other: NoiseEstimate) -> NoiseEstimate:
        """Give one sample's fit the weights that were estimated for a neighbouring sample."""
        if not other.is_mixture:  # The stated noise does not depend on the fit.
            return other
        stated, further = self._covariances.of(state, 1.0)
        return replace(other, parts=_by_cause(stated + further, other.weights))

    def _refit(self, state: FitState) -> tuple[FitState, NoiseEstimate]:
        noise = self.estimate(state)
        for _ in range(_ROUNDS):
            is_white = not noise.is_mixture and state.weighting is None
            if self._tuned is None or is_white or not len(state):
                break
            total = np.sum([*noise.parts.values()], axis=0)
            root = np.linalg.cholesky(total / total.diagonal().mean() + 1e-9 * np.eye(len(total)))
            state = self._tuned(
                state.weighted(solve_triangular(root, np.eye(len(root)), lower=True))
            )
            noise = self.estimate(state)
        return state, noise

    def _residuals(self, state: FitState, columns: float) -> list[Residuals]:
        """Return the residuals with the fitted directions, each scaled to its prior's deviation.

        A priori every source is about as strong as the strongest, so a faint dipole pays for being
        faint. A coordinate's deviation is that of a point anywhere in the brain. All patterns share
        the positions and conductivities, so only the first pays for them.
        """
        axes, strengths, _ = np.linalg.svd(state.moments, full_matrices=False)
        fields = np.linalg.norm(state.fields, axis=(1, 2))
        sizes = np.linalg.norm(strengths, axis=1) * fields.max(initial=0) / (fields + 1e-300)
        moments = state.columns * np.repeat(sizes, 3) / np.sqrt(3 * columns)
        size, first = state.positions.size, state.residual[:, :1]
        shifts = state.tangents(axes[..., :1] * strengths[:, None, :1])[:, 0, :size]
        directions = [
            moments,
            self._radius / np.sqrt(5) * shifts @ state.freedom,
        ]
        if state.held_covariance is None:
            # The conductivities' prior is centred on the head's own values, and not on the fit.
            directions.append(state.tangents(state.moments[..., :1])[:, 0, size:])
            first = first + directions[-1] @ state.standard_logs[:, None]
        others = [Residuals(state.residual[:, 1:], moments, columns - 1)]
        return [
            Residuals(first, np.hstack(directions), 1.0),
            *others * (state.patterns.shape[1] > 1),
        ]


def _by_cause(components: list[Component], weights: Array) -> dict[str, Array]:
    parts: dict[str, Array] = {}
    for (cause, _, covariance), weight in zip(components, weights, strict=True):
        if weight:
            parts[cause] = parts.get(cause, 0.0) + weight * covariance
    return parts
