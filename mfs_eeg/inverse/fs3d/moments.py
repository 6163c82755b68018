"""FS3D, step 4: once the positions are known, the moments follow by linear least squares."""

import numpy as np
from scipy.optimize import least_squares

from mfs_eeg.base.arrays import Array, lengths
from mfs_eeg.forward.free_space import unit_fields

_JOG_STEPS = 10  # enough to leave a jam. Converging is not the aim: the poles give the positions


def fit_moments(positions: Array, points: Array, values: Array) -> tuple[Array, float]:
    """Return the (dipoles, 3) moments that best give the values, and the relative misfit."""
    moments, residual = _fitted(positions, points, values)
    return moments.reshape(-1, 3), float(np.linalg.norm(residual) / np.linalg.norm(values))


def jog(positions: Array, points: Array, values: Array) -> Array:
    """Move positions within the unit ball a few Gauss-Newton steps toward a lower misfit."""
    result = least_squares(
        lambda flat: _fitted(flat.reshape(-1, 3), points, values)[1] / np.linalg.norm(values),
        positions.ravel(),
        max_nfev=_JOG_STEPS,
    ).x.reshape(-1, 3)
    return result if lengths(result).max() < 1 else positions


def _fitted(positions: Array, points: Array, values: Array) -> tuple[Array, Array]:
    design = unit_fields(positions, points).reshape(len(points), -1)
    moments = np.linalg.lstsq(design, values, rcond=1e-8)[0]
    return moments, design @ moments - values
