"""Tuning positions against the electrodes, through any forward model."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from mfs_eeg.base.arrays import Array, Mask, dots, lengths
from mfs_eeg.base.errors import AccuracyWarning
from mfs_eeg.forward.protocol import ForwardModel

# In radii of the brain.
_MARGIN = 0.006  # that dipoles keep from its surface
_DIFFERENCE = 1e-4
_LONGEST_STEP = 0.25
_TOLERANCE = 2e-5

_ITERATIONS = 60
_SETTLED = 0.005  # a gain in chi-square that moves no dipole by a tenth of its standard error


@dataclass(frozen=True, eq=False)
class Trial:
    """Dipoles at (n, 3) positions, with the (n, 3, k) moments that best fit k whitened patterns.

    `gain` is the whitened lead field (rank, 3 n), and `slopes` (rank, n, axis, 3) its derivative.
    """

    positions: Array
    moments: Array
    residual: Array
    gain: Array
    slopes: Array

    @classmethod
    def fitted(cls, positions: Array, gain: Array, slopes: Array, patterns: Array) -> "Trial":
        """Fit the moments, which enter linearly."""
        moments = np.linalg.lstsq(gain, patterns, rcond=1e-7)[0]
        shape = len(positions), 3, patterns.shape[1]
        return cls(positions, moments.reshape(shape), patterns - gain @ moments, gain, slopes)

    def refitted(self, patterns: Array) -> "Trial":
        """Fit other patterns at the same positions."""
        return Trial.fitted(self.positions, self.gain, self.slopes, patterns)

    @property
    def cost(self) -> float:
        """The sum of squared residuals."""
        return float((self.residual**2).sum())

    @property
    def freedom(self) -> int:
        """The number of data less the number of fitted parameters."""
        return self.residual.size - self.positions.size - self.moments.size

    def jacobian(self) -> Array:
        """Return the (rank k, 3 n) change of the fit with position, less what moments can absorb."""
        change = np.einsum("rnam,nmk->rkna", self.slopes, self.moments).reshape(len(self.gain), -1)
        change -= self.gain @ np.linalg.lstsq(self.gain, change, rcond=1e-7)[0]
        return change.reshape(self.residual.size, -1)


class Tuner:
    """Levenberg-Marquardt on the positions alone, which stay inside the brain."""

    def __init__(self, model: ForwardModel, whitener: Array) -> None:
        self.model, self.whitener = model, whitener
        self.unwhitener = whitener.T / (whitener**2).sum(axis=1)  # its rows are orthogonal
        self._brain, self._size = model.brain, model.brain.radius
        self._margin = _MARGIN * self._size

    def trial(self, positions: Array, patterns: Array) -> Trial:
        """Fit moments at these positions, moved into the brain if need be."""
        positions, step, rank = (
            self._inside(positions),
            _DIFFERENCE * self._size,
            len(self.whitener),
        )
        if not len(positions):
            return Trial.fitted(positions, np.empty((rank, 0)), np.empty((rank, 0, 3, 3)), patterns)
        stencil = positions[:, None] + step * np.vstack([np.zeros(3), np.eye(3)])
        with warnings.catch_warnings():  # only the final positions deserve a warning
            warnings.simplefilter("ignore", AccuracyWarning)
            field = self.model.leadfield(stencil.reshape(-1, 3))
        white = (self.whitener @ field.reshape(len(field), -1)).reshape(rank, -1, 4, 3)
        slopes = (white[:, :, 1:] - white[:, :, :1]) / step
        return Trial.fitted(positions, white[:, :, 0].reshape(rank, -1), slopes, patterns)

    def tuned(self, trial: Trial, patterns: Array) -> Trial:
        """Descend from a trial to the nearest minimum of the cost."""
        damping = 1e-3
        for _ in range(_ITERATIONS if len(trial.positions) else 0):
            step = self._step(trial, damping)
            longest = lengths(step).max()
            if longest < _TOLERANCE * self._size:
                break
            step *= min(1.0, _LONGEST_STEP * self._size / longest)
            candidate = self.trial(trial.positions + step, patterns)
            if candidate.cost >= trial.cost:
                damping = max(8 * damping, 0.02)
                continue
            settled = (trial.cost - candidate.cost) * max(trial.freedom, 1) < _SETTLED * trial.cost
            trial, damping = candidate, damping / 4
            if settled and damping < 0.01:
                break
        return trial

    def at_surface(self, positions: Array) -> Mask:
        """Tell which dipoles are held back by the brain's surface."""
        return self._brain.distance(positions, 2 * self._margin) < 1.2 * self._margin

    def _step(self, trial: Trial, damping: float) -> Array:
        jacobian, residual = trial.jacobian(), trial.residual.ravel()
        descent = (residual @ jacobian).reshape(-1, 3)
        # A dipole that presses against the surface may only slide along it.
        freedom = np.tile(np.eye(3), (len(descent), 1, 1))
        for index in np.flatnonzero(self.at_surface(trial.positions)):
            normal = self._brain.project(trial.positions[index, None])[1][0]
            if dots(descent[index], normal) > 0:
                freedom[index] -= np.outer(normal, normal)
        jacobian = jacobian @ block_diag(*freedom)
        normal_matrix = jacobian.T @ jacobian
        stiffness = np.repeat(normal_matrix.diagonal().reshape(-1, 3).mean(axis=1), 3)
        damped = normal_matrix + damping * np.diag(stiffness)
        return np.linalg.lstsq(damped, residual @ jacobian, rcond=1e-12)[0].reshape(-1, 3)

    def _inside(self, positions: Array) -> Array:
        positions = positions.copy()
        for attempt in range(200):
            stray = self._brain.signed_distance(positions, self._margin) > -0.5 * self._margin
            if not stray.any():
                break
            if attempt < 3:
                feet, normals = self._brain.project(positions[stray])
                positions[stray] = feet - self._margin * normals
            else:  # in a crease the normal leads astray
                positions[stray] += 0.02 * (self._brain.centre - positions[stray])
        return positions
