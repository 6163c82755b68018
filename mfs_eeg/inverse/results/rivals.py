"""Places that fit the data nearly as well as a dipole's own, and that its linearisation misses.

At the cap's rim, at the brain's surface and in much noise, the misfit rises more slowly to one side
than its curvature says. So the posterior of each position is also summed over the brain's grid. What
it holds there beyond the linearisation's Gaussian is the rivals' mass, which is nil for a linear fit.
"""

import numpy as np

from mfs_eeg.base.arrays import Array, dots
from mfs_eeg.inverse.optimise.state import FitState
from mfs_eeg.inverse.optimise.whitened_grid import WhitenedGrid, orthonormal

# The rivals get half of the 5% that a region may miss, and the Gaussian the rest.
_LEFT_OUT = 0.025
_WIDENINGS = np.r_[0, np.geomspace(0.02, 4, 24)]  # These multiples of the rivals' spread are tried.


def widening_for_rivals(
    state: FitState, grid: WhitenedGrid, covariances: Array, squared_radius: float
) -> Array:
    """Return what must be added to (n, 3, 3) covariances for their regions to hold the rivals."""
    widening = np.zeros_like(covariances)
    # The dipoles of a mirrored pair cannot move alone, and data without noise have no rivals.
    for index in range(state.fixed, len(state) if state.ties is None and state.misfit else 0):
        others = orthonormal(state.without(index).fitted_directions())
        misfits = (
            state.power
            - ((others.T @ state.patterns) ** 2).sum()
            - grid.explained(others, state.patterns)
        )
        rises = np.maximum(misfits - state.misfit, 0) / state.noise_variance
        offsets, own = grid.points - state.positions[index], covariances[index]
        gaussian = _density(dots(offsets @ np.linalg.pinv(own), offsets), state.spare_rows)
        masses = grid.cell * np.maximum(_density(rises, state.spare_rows) - gaussian, 0)
        allowed = _LEFT_OUT * (masses.sum() + np.sqrt(abs(np.linalg.det(2 * np.pi * own))))
        if masses.sum() <= allowed:
            continue
        offsets, masses = offsets[masses > 0], masses[masses > 0]
        spread = offsets.T * masses @ offsets / masses.sum()
        tried = _WIDENINGS[:, None, None] * spread
        inverses = np.linalg.pinv(own + tried, hermitian=True).reshape(len(tried), -1)
        reach = inverses @ (offsets.T[:, None] * offsets.T).reshape(9, -1)
        too_narrow = np.count_nonzero((reach > squared_radius) @ masses > allowed)
        widening[index] = tried[min(too_narrow, len(tried) - 1)]
    return widening


def _density(chi_squares: Array, freedom: float) -> Array:
    """Return the posterior relative to its peak. It is Student's, as the noise's level is estimated."""
    return (1 + chi_squares / freedom) ** (-(freedom + 3) / 2)
