"""How far noise moves the fitted positions and moments, with the fit taken as linear."""

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.inverse.fitting.trial import Trial

_UNSEEN = 1e-9  # of the best-seen direction: keeps the variance of an unseen one finite


def position_covariance(trial: Trial, inflation: float) -> tuple[Array, float]:
    """Return the positions' (3 n, 3 n) covariance, and the freedom of its estimated noise level."""
    if not len(trial):
        return np.empty((0, 0)), 1.0
    response = _pseudoinverse(trial.jacobian())
    rank, count = trial.patterns.shape
    if not trial.filtered:
        freedom = trial.free_values
        return inflation * trial.cost / freedom * response @ response.T, freedom
    # Filtered noise differs from pattern to pattern, and each one's residual tells its own.
    freedom = max(trial.free_rows - trial.positions.size, 1)
    between_patterns = trial.residual.T @ trial.residual / freedom
    weighted = (response.reshape(-1, rank, count) @ between_patterns).reshape(response.shape)
    return inflation * weighted @ response.T, freedom


def moment_covariances(
    trial: Trial, moments: Array, noise_variance: float, of_positions: Array
) -> Array:
    """Return the (n, 3, 3) covariance of each of the (n, 3, samples) moments, at its own peak."""
    result = np.empty((len(trial), 3, 3))
    if not len(trial):
        return result
    responses = _pseudoinverse(trial.columns).reshape(len(trial), 3, -1)
    for index, peak in enumerate((moments**2).sum(axis=1).argmax(axis=1)):
        response = responses[index]
        change = np.einsum("rnam,nm->rna", trial.slopes, moments[..., peak])
        with_position = response @ change.reshape(len(change), -1)
        from_noise = noise_variance * response @ response.T
        result[index] = from_noise + with_position @ of_positions @ with_position.T
    return result


def _pseudoinverse(matrix: Array) -> Array:
    left, singular_values, right = np.linalg.svd(matrix, full_matrices=False)
    least = _UNSEEN * singular_values[0] + 1e-100
    return (right.T / np.maximum(singular_values, least)) @ left.T
