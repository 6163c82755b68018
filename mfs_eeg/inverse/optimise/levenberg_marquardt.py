"""Levenberg-Marquardt, for one least-squares problem or for many independent ones at once.

With the Jacobian J and the residual r, each step s solves (J^T J + damping D) s = J^T r, where D is
the diagonal of J^T J. A step is kept if it lowers the cost.
"""

from typing import NamedTuple, Protocol

import numpy as np

from mfs_eeg.base.arrays import Array, Indices, Mask

# The lengths of steps are in radii of the brain.
_LONGEST_STEP = 0.25  # Farther away, the lead field is nothing like its linearisation.
SHORTEST_STEP = 2e-5  # This is 2 micrometres in an adult. A shorter step ends the search.
# So does a fall in chi-square below this, which moves no dipole by a tenth of its standard error.
_LEAST_FALL = 0.005
# A dipole that only fits noise crawls along a flat, curved valley, in damped steps. That ends when so
# many steps together have lowered chi-square by less than this, which no count or region depends on.
_PATIENCE, _LEAST_PROGRESS = 6, 0.3

# Starts are usually near the minimum, so the damping begins nearly switched off. After a failed
# step it jumps to a value that shortens the next one, and it falls more slowly than it rises.
_FIRST_DAMPING, _DAMPING_AFTER_FAILURE, _NEGLIGIBLE_DAMPING = 1e-3, 0.02, 0.01
_DAMPING_RISE, _DAMPING_FALL = 8, 4


class NormalEquations(NamedTuple):
    """Those of b problems with p parameters each.

    Attributes:
        curvature: the (b, p, p) matrices J^T J.
        downhill: the (b, p) vectors J^T r.
        free: (b, p, p) projectors onto the directions in which the parameters may move.
        dipoles: the first three times so many parameters are the coordinates of dipoles.
    """

    curvature: Array
    downhill: Array
    free: Array
    dipoles: int


class Problems(Protocol):
    """Least-squares problems that hold their present parameters. `some` are indices among them."""

    def normal_equations(self, some: Indices) -> NormalEquations:
        """Linearise some of the problems."""

    def step_lengths(self, steps: Array) -> Array:
        """Return how far each of (b, p) steps moves a dipole, in radii of the brain."""

    def try_steps(self, some: Indices, steps: Array) -> tuple[Array, Array]:
        """Take the steps that lower the cost. Return each one's fall in cost, and noise variance."""


def minimise(problems: Problems, active: Mask, most_steps: int) -> Mask:
    """Move the `active` problems to their nearest minima, and return which did not get there."""
    active, damping = active.copy(), np.full(len(active), _FIRST_DAMPING)
    recent_falls = np.full((_PATIENCE, len(active)), np.inf)
    for step in range(most_steps):
        some = np.flatnonzero(active)
        if not len(some):
            break
        steps = _damped_steps(problems.normal_equations(some), damping[some])
        lengths = np.maximum(problems.step_lengths(steps), 1e-300)
        steps *= np.minimum(1, _LONGEST_STEP / lengths)[:, None]
        falls, noise_variances = problems.try_steps(some, steps)

        is_better = falls > 0
        risen = np.maximum(_DAMPING_RISE * damping[some], _DAMPING_AFTER_FAILURE)
        damping[some] = np.where(is_better, damping[some] / _DAMPING_FALL, risen)
        recent_falls[step % _PATIENCE, some] = np.maximum(falls, 0)
        # One small fall shows that the minimum is near only if damping did not shorten the step.
        is_flat = np.where(
            damping[some] < _NEGLIGIBLE_DAMPING,
            falls < _LEAST_FALL * noise_variances,
            recent_falls[:, some].sum(axis=0) < _LEAST_PROGRESS * noise_variances,
        )
        active[some] = ~(is_better & is_flat) & (lengths >= SHORTEST_STEP)
    return active


def _damped_steps(equations: NormalEquations, damping: Array) -> Array:
    free, size = equations.free, 3 * equations.dipoles
    curvature = free @ equations.curvature @ free
    diagonal = np.diagonal(curvature, axis1=1, axis2=2).copy()
    # The three axes of a dipole are damped alike, which keeps the step independent of the frame.
    by_dipole = diagonal[:, :size].reshape(len(free), -1, 3).mean(axis=2)
    diagonal[:, :size] = np.repeat(by_dipole, 3, axis=1)
    damped = curvature + (damping[:, None] * diagonal)[..., None] * np.eye(free.shape[1])
    inverse = np.linalg.pinv(damped, rcond=1e-12, hermitian=True)
    return (inverse @ (free @ equations.downhill[..., None]))[..., 0]
