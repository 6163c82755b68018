"""One moving dipole. Many samples are tuned in step, so that they share each call of the model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfs_eeg.base.arrays import Array, Indices, Mask, chunks, lengths
from mfs_eeg.base.progress import progress
from mfs_eeg.head.dipoles import NO_DIPOLES, Dipoles
from mfs_eeg.inverse.fitting import tuning
from mfs_eeg.inverse.fitting.proposals import Candidate, Proposals
from mfs_eeg.inverse.fitting.trial import Trial
from mfs_eeg.inverse.fitting.tuning import Tuner

_SEEDED_PATTERNS = 5  # each costs a run of FS3D, and fainter ones seldom rule a sample
_BATCH = 128  # samples
_STEPS_IN_STEP = 25  # the few samples that need more go on alone
_ROUNDS = 2  # in the second, a sample starts again where another's dipole suits it better
_CLEARLY_LOWER = 0.999  # a share of the cost, which rounding does not reach


def tracked(tuner: Tuner, white: Array, patterns: Array) -> Iterator[Candidate]:
    """Yield a dipole for each sample, tuned from the best of FS3D's places and other samples'."""
    seeds = Proposals(tuner.model).for_each(patterns.T[:_SEEDED_PATTERNS]) if patterns.any() else []
    starts = tuner.trial(np.vstack([seed.positions for seed in (NO_DIPOLES, *seeds)]), patterns)
    for part in progress(list(chunks(white.shape[1], _BATCH)), "samples"):
        samples = white[:, part]
        swarm = _Swarm(tuner, starts, samples) if seeds else None
        for index, sample in enumerate(samples.T):
            if swarm is None or not sample.any():
                yield Candidate(NO_DIPOLES, tuner.trial(NO_DIPOLES.positions, sample[:, None]))
            else:
                yield swarm.candidate(index, seeds)


class _Swarm:
    """Levenberg-Marquardt as `Tuner` does it, for a single dipole in each of many samples."""

    def __init__(self, tuner: Tuner, starts: Trial, samples: Array) -> None:
        self._tuner, self._samples = tuner, samples
        self._origins = _costs_of_all(starts, samples).argmin(axis=0)
        self._state = starts.only(self._origins)
        self._settled = np.count_nonzero(samples, axis=0) == 0
        for _ in range(_ROUNDS):
            self._descend()
            costs = _costs_of_all(self._state, samples)
            is_better = costs.min(axis=0) < _CLEARLY_LOWER * costs.diagonal()
            leaders = np.where(is_better, costs.argmin(axis=0), np.arange(len(costs)))
            self._state, self._origins = self._state.only(leaders), self._origins[leaders]
            self._settled &= ~is_better

    def candidate(self, index: int, seeds: list[Dipoles]) -> Candidate:
        """Return one sample's dipole, tuned to the end and with any uncertain conductivities."""
        trial = replace(self._state.only(np.array([index])), patterns=self._samples[:, [index]])
        is_done = self._settled[index] and not len(trial.scores)
        return Candidate(
            seeds[self._origins[index]], trial if is_done else self._tuner.tuned(trial)
        )

    def _descend(self) -> None:
        state, radius = self._state, self._tuner.model.brain.radius
        damping = np.full(len(state), tuning.FIRST_DAMPING)
        for _ in range(_STEPS_IN_STEP):
            active: Indices = np.flatnonzero(~self._settled)
            if not len(active):
                return
            present, samples = state.only(active), self._samples[:, active].T
            costs, shifts = self._steps(present, samples, damping[active])
            sizes = np.maximum(lengths(shifts) / radius, 1e-300)
            shifts *= np.minimum(1, tuning.LONGEST_STEP / sizes)[:, None]
            moved = self._tuner.trial(present.positions + shifts, present.patterns)
            falls = costs - (_fitted(moved, samples)[2] ** 2).sum(axis=1)
            is_better: Mask = falls > 0
            state.positions[active[is_better]] = moved.positions[is_better]
            for name in ("leadfield", "slopes", "changes"):
                getattr(state, name)[:, active[is_better]] = getattr(moved, name)[:, is_better]
            risen = np.maximum(tuning.DAMPING_RISE * damping[active], tuning.DAMPING_AFTER_FAILURE)
            damping[active] = np.where(is_better, damping[active] / tuning.DAMPING_FALL, risen)
            is_small = falls < tuning.SETTLED * costs / max(samples.shape[1] - 6, 1)
            is_final = is_better & is_small & (damping[active] < tuning.NO_DAMPING)
            self._settled[active] = is_final | (sizes < tuning.SHORTEST_STEP)

    def _steps(self, state: Trial, samples: Array, damping: Array) -> tuple[Array, Array]:
        """Return each dipole's cost, and its (n, 3) shift."""
        basis, moments, residuals = _fitted(state, samples)
        tangents = np.einsum("rnam,nm->nra", state.slopes, moments)
        tangents -= basis @ (basis.mT @ tangents)
        downhill = np.einsum("nr,nra->na", residuals, tangents)
        free = self._tuner.free_to_move(state.positions, downhill)
        curvature = free @ tangents.mT @ tangents @ free
        stiffness = np.trace(curvature, axis1=1, axis2=2) / 3
        damped = curvature + (damping * stiffness + 1e-300)[:, None, None] * np.eye(3)
        shifts = np.linalg.solve(damped, free @ downhill[..., None])[..., 0]
        return (residuals**2).sum(axis=1), shifts


def _fitted(state: Trial, samples: Array) -> tuple[Array, Array, Array]:
    """Fit dipole k to row k. Return orthonormal (n, rank, 3) lead fields, moments and residuals."""
    basis, triangle = np.linalg.qr(state.leadfield.swapaxes(0, 1))
    along = basis.mT @ samples[..., None]
    moments = np.linalg.pinv(triangle) @ along
    return basis, moments[..., 0], samples - (basis @ along)[..., 0]


def _costs_of_all(state: Trial, samples: Array) -> Array:
    """Return the (dipoles, samples) costs of each dipole alone."""
    along = np.linalg.qr(state.leadfield.swapaxes(0, 1))[0].mT @ samples
    return np.maximum((samples**2).sum(axis=0) - (along**2).sum(axis=1), 0)
