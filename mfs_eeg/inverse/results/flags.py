"""Reasons to doubt a fit, in words."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import listed
from mfs_eeg.head.variation import Tissue
from mfs_eeg.inverse.noise.estimate import NECK
from mfs_eeg.inverse.optimise.candidate import Candidate
from mfs_eeg.inverse.optimise.fixed_directions import fixed_cost
from mfs_eeg.inverse.optimise.state import FitState
from mfs_eeg.inverse.optimise.tuning import MOST_STEPS, Tuner
from mfs_eeg.inverse.residuals.significance import SIGNIFICANT, Significance, misfit_of_noise
from mfs_eeg.inverse.results.ellipsoid import Region

WIDE_REGION = "the data hardly fix the position of dipole"

_LEAST_EXPLAINED = 0.8  # This is the customary least goodness of a dipole fit.
_EXCESS_NOISE = 4.0  # A baseline tells the noise's variance only to within about this factor.
_EXCESS_MODEL_ERROR = 10  # A model's worst squared error is about so many times its typical one.
_TURNING = 0.1  # A dipole that swings by 18 degrees either way has this share of power off axis.
# Lengths are in radii of the brain.
_VAGUE = 0.5  # A region with a longer semi-axis does not even tell the lobe.
_PATCH = 0.35  # This is about the width of 15 cm^2 of folded cortex.
_AT_CONTACT = 0.012  # This is 1 mm, about the size of a real contact.


class Doubts:
    """The checks of one recording's fits."""

    def __init__(self, tuner: Tuner, test: Significance, rotating: bool, exact: bool) -> None:
        self._tuner, self._test, self._rotating, self._exact = tuner, test, rotating, exact
        self._whitening = tuner.operator.whitening

    def flags(
        self,
        candidate: Candidate,
        idle: list[int],
        regions: tuple[Region, ...],
        white: Array,
        goodness: float,
    ) -> Iterator[str]:
        """Yield each doubt about a fit whose dipoles explain `goodness` of the `white` data."""
        state = candidate.state.weighted(None)
        if not state.patterns.any():
            yield "the data are flat"
            return
        if not len(state):
            yield "no source in the brain stands out from the noise"
            return
        if idle:
            yield f"dipole {listed(idle)} explains no more than noise or widespread activity would"
        at_surface = self._tuner.at_surface(state.positions)
        if held := [k for k in range(state.fixed, len(state)) if at_surface[k]]:
            yield f"dipole {listed(held)} is held at the brain's surface: the source may lie outside"
        if touching := self._at_contacts(state):
            yield f"dipole {listed(touching)} sits at a contact, and may be that channel's own noise"
        most_cost, left = self._most_cost(state, white), f"{100 * (1 - goodness):.0f}% of the data"
        explained = np.tensordot(state.leadfield, candidate.state.moments, axes=2)
        if ((state.patterns - explained) ** 2).sum() > most_cost:
            parts = candidate.noise.parts if candidate.noise else {}
            is_from_neck = max(parts, key=lambda cause: parts[cause].trace(), default=None) == NECK
            origin = ", mostly current from the brainstem or the neck" * is_from_neck
            yield f"sources in the brain leave {left} unexplained{origin}"
        if not self._rotating and self._turns(state, most_cost):
            yield (
                f"a dipole turns within the window, and fixed directions leave {left} unexplained: "
                "fit it with rotating=True (--rotating)"
            )
        if vague := self._vague(regions):
            yield f"{WIDE_REGION} {listed(vague)}"
        if stopped := self._stopped(state):
            yield (
                f"the conductivity of the {listed(stopped)} is held at the end of its range: the "
                "head's own value is far off, or the source is no dipole"
            )
        if crowded := self._crowded(state):
            yield f"dipoles {listed(crowded)} lie so close that they may be one patch of cortex"
        if not state.converged:
            yield f"tuning had not settled after its {MOST_STEPS} steps"

    def _at_contacts(self, state: FitState) -> list[int]:
        contacts, reach = (
            self._tuner.operator.contacts,
            _AT_CONTACT * self._tuner.operator.brain.radius,
        )
        if contacts is None:
            return []
        return np.flatnonzero(contacts.tree.query(state.positions)[0] < reach).tolist()

    def _stopped(self, state: FitState) -> list[Tissue]:
        prior, at_limit = self._tuner.operator.prior, self._tuner.at_limit(state.standard_logs)
        return [] if prior is None else [prior.tissues[k] for k in np.flatnonzero(at_limit)]

    def _crowded(self, state: FitState) -> list[int]:
        """Return the dipoles that lie close together, unless the head is known exactly.

        A mirrored pair has its own test of distance.
        """
        if (self._exact and self._tuner.operator.prior is None) or state.ties is not None:
            return []
        near = cdist(state.positions, state.positions) < _PATCH * self._tuner.operator.brain.radius
        return np.flatnonzero(near.sum(axis=1) > 1).tolist()

    def _most_cost(self, state: FitState, white: Array) -> float:
        """Return the cost that noise and the model's error can account for."""
        customary = (1 - _LEAST_EXPLAINED) * state.power
        if not self._whitening.is_scaled:
            return customary
        from_model = _EXCESS_MODEL_ERROR * self._test.floor(state)
        from_noise = _EXCESS_NOISE * misfit_of_noise(state, white)
        return from_noise + (from_model if self._exact else max(from_model, customary))

    def _turns(self, state: FitState, most_cost: float) -> bool:
        """Tell whether fixing the directions costs more than noise would, and enough to matter."""
        if state.patterns.shape[1] == 1:
            return False
        cost = fixed_cost(state)
        spoils_fit = not self._whitening.is_scaled and state.misfit <= most_cost < cost
        matters = spoils_fit or cost - state.misfit > _TURNING * state.power
        added = 2 * len(state) * max(state.independent_patterns - 1, 1)
        return matters and self._test.p_value_of(cost - state.misfit, added, state) < SIGNIFICANT

    def _vague(self, regions: tuple[Region, ...]) -> list[int]:
        longest = _VAGUE * self._tuner.operator.brain.radius
        return [k for k, region in enumerate(regions) if region.semi_axes.max() > longest]
