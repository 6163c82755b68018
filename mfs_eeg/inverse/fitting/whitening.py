"""Whitening that is blind to the reference and to projected patterns."""

import numpy as np
from scipy.linalg import null_space

from mfs_eeg.base.arrays import Array, unit
from mfs_eeg.base.errors import InputError
from mfs_eeg.sensors.recording import Recording


def whitener(recording: Recording, electrode_count: int) -> Array:
    """Return the (rank, electrodes) matrix that makes the noise white. Unused channels get zeros."""
    removed = unit(np.vstack([np.ones(len(recording.channels)), recording.projectors]))
    rows = null_space(removed, rcond=1e-3).T
    if recording.covariance is not None and len(rows):
        covariance = recording.covariance
        if np.abs(covariance - covariance.T).max() > 1e-5 * np.abs(covariance).max():
            raise InputError("The noise covariance is not symmetric. Check its rows and columns.")
        variances, modes = np.linalg.eigh(rows @ covariance @ rows.T)
        if variances[-1] <= 0 or variances[0] < -1e-5 * variances[-1]:
            raise InputError(
                f"The noise covariance has eigenvalues from {variances[0]:.3g} to "
                f"{variances[-1]:.3g}. Give a positive one, in V^2."
            )
        # Cleaned data lack some directions, and single precision blurs those zeros.
        kept = variances > max(1e-12 * variances[-1], 1e-6 * np.quantile(variances, 0.9))
        rows = (modes[:, kept] / np.sqrt(variances[kept])).T @ rows
    matrix = np.zeros((len(rows), electrode_count))
    matrix[:, recording.channels] = rows
    return matrix
