"""Tuning: optimising the positions of a fit's dipoles, and its conductivities, on the channels."""

from dataclasses import replace

import numpy as np

from mfs_eeg.base.arrays import Array, Indices, Mask, dots, lengths
from mfs_eeg.head.dipoles import NO_DIPOLES
from mfs_eeg.inverse.optimise.levenberg_marquardt import SHORTEST_STEP, NormalEquations, minimise
from mfs_eeg.inverse.optimise.state import FitState
from mfs_eeg.inverse.optimise.whitened import WhitenedOperator
from mfs_eeg.sensors.contacts import off_contacts

# Lengths are in radii of the brain.
_MARGIN = 0.006  # Dipoles stay so far from its surface, where no solver holds: 0.5 mm in an adult.
_DIFFERENCE = 1e-4  # This finite difference is far below the margin, and far above rounding errors.
_SHIFT_PER_LOG = 0.2  # A dipole moves at most so far as the skull's conductivity changes e-fold.

MOST_STEPS = 60  # A fit that has a minimum nearby takes about ten.

# A dipole outside the brain is put back along the surface's normal. In a crease that can fail, so
# after a few tries it creeps toward the centre instead.
_PROJECTIONS, _CREEPS, _CREEP_SHARE = 3, 197, 0.02


class Tuner:
    """Evaluates and optimises fits, whose dipoles it keeps inside the brain.

    The first dipoles of every fit stay at the (m, 3) `fixed` places.
    """

    def __init__(self, operator: WhitenedOperator, fixed: Array = NO_DIPOLES.positions) -> None:
        self.operator, self._brain, self.fixed = operator, operator.brain, fixed
        self._margin = _MARGIN * self._brain.radius

    def state_at(
        self, positions: Array, patterns: Array, standard_logs: Array | None = None
    ) -> FitState:
        """Fit moments at these positions, which are moved into the brain if need be.

        Without `standard_logs` the conductivities are the model's own.
        """
        positions, step = self.inside(positions), _DIFFERENCE * self._brain.radius
        positions[: len(self.fixed)], limits = self.fixed, self.operator.limits
        z = (
            np.zeros(len(limits))
            if standard_logs is None
            else np.clip(standard_logs, -limits, limits)
        )
        stencil = positions[:, None] + step * np.vstack([np.zeros(3), np.eye(3)])
        fields = self.operator.gain_and_derivatives(stencil.reshape(-1, 3), z)
        fields = fields.reshape(*fields.shape[:2], len(positions), 4, 3)
        return FitState(
            positions,
            z,
            patterns,
            leadfield=fields[:, 0, :, 0],
            by_position=(fields[:, 0, :, 1:] - fields[:, 0, :, :1]) / step,
            by_conductivity=fields[:, 1:, :, 0].swapaxes(1, 2),
            whitening=self.operator.whitening,
            fixed=len(self.fixed),
            blind=None if self.operator.sensors.is_eeg else np.zeros(len(positions), bool),
        )

    def moved(self, state: FitState, positions: Array, standard_logs: Array) -> FitState:
        """Return a fit at other parameters, with all else as it is."""
        patterns, weighting = state.patterns, state.weighting
        new = self.state_at(positions, patterns, standard_logs).weighted(weighting)
        return replace(
            new, patterns=patterns, held_covariance=state.held_covariance, blind=state.blind
        )

    def tuned(self, state: FitState) -> FitState:
        """Descend to the nearest minimum of the cost. The result says if it did not get there."""
        if not len(state) or not state.coordinates + len(state.standard_logs):
            return state
        fit = _JointFit(self, state)
        (unfinished,) = minimise(fit, np.ones(1, bool), MOST_STEPS)
        return replace(fit.state, converged=False) if unfinished else fit.state

    def inside(self, positions: Array) -> Array:
        """Move positions that lie outside the brain into it, and away from any contact."""
        contacts = self.operator.contacts
        if contacts is not None and len(positions):
            positions = off_contacts(positions, contacts, self._margin, self._brain.centre)
        positions = positions.copy()
        for attempt in range(_PROJECTIONS + _CREEPS):
            # The first projection is continuous, so a short step never makes a dipole jump back.
            least_depth = self._margin if attempt == 0 else self._margin / 2
            stray = self._brain.signed_distance(positions, 2 * self._margin) > -least_depth
            if not stray.any():
                break
            if attempt < _PROJECTIONS:
                feet, normals = self._brain.project(positions[stray])
                positions[stray] = feet - self._margin * normals
            else:
                positions[stray] += _CREEP_SHARE * (self._brain.centre - positions[stray])
        return positions

    def at_surface(self, positions: Array) -> Mask:
        """Tell which dipoles are held back by the brain's surface, or could not be brought in."""
        depths = -self._brain.signed_distance(positions, 2 * self._margin)
        return depths < 1.2 * self._margin

    def free_to_move(self, positions: Array, downhill: Array) -> Array:
        """Return (n, 3, 3) projectors onto the directions in which each dipole may move.

        A dipole at the surface whose `downhill` direction points outward may only slide along it.
        """
        projectors, held = np.tile(np.eye(3), (len(positions), 1, 1)), self.at_surface(positions)
        if held.any():
            normals = self._brain.project(positions[held])[1]
            normals[dots(downhill[held], normals) <= 0] = 0
            projectors[held] -= normals[:, :, None] * normals[:, None]
        return projectors

    def at_limit(self, standard_logs: Array) -> Mask:
        """Tell which conductivities are held back by the end of the prepared range."""
        return np.abs(standard_logs) >= self.operator.limits


class _JointFit:
    """One fit with all its dipoles and conductivities, as the only problem for `minimise`."""

    def __init__(self, tuner: Tuner, state: FitState) -> None:
        self._tuner, self.state, self._size = tuner, state, state.positions.size

    def normal_equations(self, some: Indices) -> NormalEquations:
        """Linearise |residual|^2 + noise_variance |z|^2."""
        state, jacobian, none = self.state, self.state.jacobian(), np.zeros(self._size)
        prior = np.r_[none, np.full(len(state.standard_logs), state.noise_variance)]
        curvature = jacobian.T @ jacobian + np.diag(prior)
        downhill = state.residual.ravel() @ jacobian - prior * np.r_[none, state.standard_logs]
        free = self._free_directions(downhill)
        return NormalEquations(curvature[None], downhill[None], free[None], len(state))

    def step_lengths(self, steps: Array) -> Array:
        """A change of the conductivities counts as the distance by which it might move a dipole."""
        shifts, rises = self._split(steps[0])
        operator = self._tuner.operator
        of_logs = 0.0 if operator.prior is None else np.abs(rises * operator.prior.deviations).max()
        of_shifts = lengths(shifts).max() / operator.brain.radius
        return np.array([max(of_shifts, _SHIFT_PER_LOG * of_logs)])

    def try_steps(self, some: Indices, steps: Array) -> tuple[Array, Array]:
        state, (shifts, rises) = self.state, self._split(steps[0])
        if self.step_lengths(steps)[0] < SHORTEST_STEP:  # It is not worth a lead field.
            return np.zeros(1), np.zeros(1)
        moved = self._tuner.moved(state, state.positions + shifts, state.standard_logs + rises)
        if moved.cost < state.cost:
            self.state = moved
        return np.array([state.cost - moved.cost]), np.array([state.cost / state.free_values])

    def _split(self, parameters: Array) -> tuple[Array, Array]:
        return parameters[: self._size].reshape(-1, 3), parameters[self._size :]

    def _free_directions(self, downhill: Array) -> Array:
        """Return the projector onto the free directions. A conductivity stops at its limit."""
        state, size, (pushes, rises) = self.state, self._size, self._split(downhill)
        free = np.zeros((len(downhill), len(downhill)))
        if state.ties is None:
            for index, block in enumerate(self._tuner.free_to_move(state.positions, pushes)):
                free[3 * index : 3 * index + 3, 3 * index : 3 * index + 3] = block * (
                    index >= state.fixed
                )
        else:
            free[:size, :size] = state.ties @ state.ties.T
        stopped = self._tuner.at_limit(state.standard_logs) & (rises * state.standard_logs > 0)
        free[size:, size:] = np.diag(~stopped & (state.held_covariance is None))
        return free
