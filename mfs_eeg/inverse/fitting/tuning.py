"""Tuning positions against the channels, through any forward model."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from mfs_eeg.base.arrays import Array, Mask, lengths
from mfs_eeg.inverse.fitting.trial import Trial
from mfs_eeg.inverse.fitting.white_model import WhiteModel

# In radii of the brain.
_MARGIN = 0.006  # that dipoles keep from its surface, where no solver holds: 0.5 mm in an adult
_DIFFERENCE = 1e-4  # for derivatives: far below the margin, far above a lead field's rounding
_LONGEST_STEP = 0.25  # beyond this the lead field is nothing like its tangent
_SHORTEST_STEP = 2e-5  # 2 micrometres: a shorter one is not worth a lead field

MOST_STEPS = 60  # a fit that has a minimum nearby takes about ten
_SETTLED = 0.005  # a fall in chi-square that moves no dipole by a tenth of its standard error

# Damping is relative to the curvature. It starts as good as off, since FS3D's seeds are near; after
# a failed step it jumps to where it shortens the next, and it falls more slowly than it rises.
_FIRST_DAMPING, _DAMPING_AFTER_FAILURE, _NO_DAMPING = 1e-3, 0.02, 0.01
_DAMPING_RISE, _DAMPING_FALL = 8, 4

# A stray dipole is put back along the surface's normal. In a crease that leads astray, so after a
# few tries it creeps toward the centre.
_PROJECTIONS, _CREEPS, _CREEP_SHARE = 3, 197, 0.02


class Tuner:
    """Levenberg-Marquardt on the positions alone, which stay inside the brain."""

    def __init__(self, model: WhiteModel, filtered: bool) -> None:
        self.model, self._brain, self._filtered = model, model.brain, filtered
        self._radius = model.brain.radius
        self._margin = _MARGIN * self._radius

    def trial(self, positions: Array, patterns: Array) -> Trial:
        """Fit moments at these positions, moved into the brain if need be."""
        positions, step = self._inside(positions), _DIFFERENCE * self._radius
        stencil = positions[:, None] + step * np.vstack([np.zeros(3), np.eye(3)])
        fields = self.model.leadfield(stencil.reshape(-1, 3))
        fields = fields.reshape(self.model.rank, len(positions), 4, 3)
        slopes = (fields[:, :, 1:] - fields[:, :, :1]) / step
        return Trial(positions, patterns, fields[:, :, 0], slopes, self._filtered)

    def tuned(self, trial: Trial) -> Trial:
        """Descend to the nearest minimum of the cost. The result says if it did not get there."""
        if not len(trial):
            return trial
        damping = _FIRST_DAMPING
        for _ in range(MOST_STEPS):
            step = self._step(trial, damping)
            longest = lengths(step).max() / self._radius
            if longest < _SHORTEST_STEP:
                return trial
            step *= min(1.0, _LONGEST_STEP / longest)
            moved = self.trial(trial.positions + step, trial.patterns)
            if moved.cost >= trial.cost:
                damping = max(_DAMPING_RISE * damping, _DAMPING_AFTER_FAILURE)
                continue
            noise_variance = trial.cost / trial.free_values
            settled = trial.cost - moved.cost < _SETTLED * noise_variance
            trial, damping = moved, damping / _DAMPING_FALL
            if settled and damping < _NO_DAMPING:
                return trial
        return replace(trial, converged=False)

    def at_surface(self, positions: Array) -> Mask:
        """Tell which dipoles are held back by the brain's surface, or could not be brought in."""
        depths = -self._brain.signed_distance(positions, 2 * self._margin)
        return depths < 1.2 * self._margin

    def _step(self, trial: Trial, damping: float) -> Array:
        jacobian, residual = trial.jacobian(), trial.residual.ravel()
        downhill = (residual @ jacobian).reshape(-1, 3)
        jacobian = jacobian @ self._free_directions(trial.positions, downhill)
        curvature = jacobian.T @ jacobian
        # One value for a dipole's three axes keeps the step independent of the frame.
        stiffness = np.repeat(curvature.diagonal().reshape(-1, 3).mean(axis=1), 3)
        damped = curvature + damping * np.diag(stiffness)
        return np.linalg.lstsq(damped, residual @ jacobian, rcond=1e-12)[0].reshape(-1, 3)

    def _free_directions(self, positions: Array, downhill: Array) -> Array:
        """Return the projector that lets a dipole which presses against the surface only slide."""
        blocks = np.tile(np.eye(3), (len(positions), 1, 1))
        for index in np.flatnonzero(self.at_surface(positions)):
            normal = self._brain.project(positions[index, None])[1][0]
            if downhill[index] @ normal > 0:
                blocks[index] -= np.outer(normal, normal)
        return block_diag(*blocks)

    def _inside(self, positions: Array) -> Array:
        positions = positions.copy()
        for attempt in range(_PROJECTIONS + _CREEPS):
            stray = self._brain.signed_distance(positions, self._margin) > -0.5 * self._margin
            if not stray.any():
                break
            if attempt < _PROJECTIONS:
                feet, normals = self._brain.project(positions[stray])
                positions[stray] = feet - self._margin * normals
            else:
                positions[stray] += _CREEP_SHARE * (self._brain.centre - positions[stray])
        return positions
