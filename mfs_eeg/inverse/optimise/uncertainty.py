"""The covariances of a fit's parameters and moments, from its linearisation."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from mfs_eeg.base.arrays import Array
from mfs_eeg.inverse.noise.estimate import NOISE, SKULL, NoiseEstimate
from mfs_eeg.inverse.optimise.state import FitState
from mfs_eeg.inverse.optimise.whitened_grid import orthonormal

# Singular values are raised to this share of the largest, which keeps all variances finite.
_LEAST_SINGULAR_VALUE = 1e-9


def noise_shapes(state: FitState, noise: NoiseEstimate) -> dict[str, Array]:
    """Carry the noise's parts into a fit's rows, in units of the variance of its residual.

    If a mixture of parts predicts more residual than there is, they keep their size. A fit absorbs
    the errors of its nearest electrodes, so a small residual does not show that those are small.
    """
    parts, weighting = noise.parts, state.weighting
    if weighting is not None:
        parts = {cause: weighting @ one @ weighting.T for cause, one in parts.items()}
    total, fitted = np.sum([*parts.values()], axis=0), orthonormal(state.fitted_directions())
    level = (total.trace() - (total @ fitted * fitted).sum()) / max(len(total) - fitted.shape[1], 1)
    if noise.is_mixture:
        level = min(level, state.misfit / state.spare_rows / noise.columns)
    return {cause: one / (level if level > 0 else 1.0) for cause, one in parts.items()}


def parameter_covariances(
    state: FitState, shapes: Mapping[str, Array] | None = None
) -> dict[str, Array]:
    """Return by cause the covariance of the coordinates and the standardised log-conductivities.

    Each part C of the noise gives R C R^T, where R is the pseudoinverse of the Jacobian. Its level,
    and its correlation between the patterns, are those of the residual. Without `shapes` the noise
    is white. What the conductivities' prior or given covariance adds is put down to the skull.
    """
    count, held = len(state.standard_logs), state.held_covariance
    if not len(state):
        return {SKULL: np.eye(count) if held is None else held}
    ties = state.freedom
    by_position, by_log = np.hsplit(state.jacobian(with_unknown=True), [state.positions.size])
    by_position = by_position @ ties
    if held is None:
        # The prior is one more datum for each conductivity, with the noise's variance.
        level = np.sqrt(state.noise_variance)
        of_prior = np.hstack([np.zeros((count, ties.shape[1])), level * np.eye(count)])
        response = _pseudoinverse(np.vstack([np.hstack([by_position, by_log]), of_prior]))
        to_noise, to_prior = np.hsplit(response, [state.patterns.size])
        result = {SKULL: state.noise_variance * to_prior @ to_prior.T}
    else:
        response = _pseudoinverse(by_position)
        to_noise = np.vstack([response, np.zeros((count, state.patterns.size))])
        to_held = np.vstack([-response @ by_log, np.eye(count)])
        result = {SKULL: to_held @ held @ to_held.T}
    between_patterns = state.inflation * state.residual.T @ state.residual / state.spare_rows
    weighted = to_noise.reshape(-1, *state.patterns.shape) @ between_patterns
    for cause, shape in (shapes or {NOISE: np.eye(len(state.patterns))}).items():
        result[cause] = (shape @ weighted).reshape(to_noise.shape) @ to_noise.T
    untied = block_diag(ties, np.eye(count))
    return {cause: untied @ one @ untied.T for cause, one in result.items()}


def moment_covariances(
    window: FitState, moments: Array, shape: Array, of_parameters: Array
) -> Array:
    """Return the (n, 3, 3) covariance of each of the (n, 3, samples) moments, at its own peak.

    It adds the direct effect of noise of this `shape` to that of the positions and conductivities.
    """
    result = np.empty((len(window), 3, 3))
    if not len(window):
        return result
    noise_variance = window.inflation * window.misfit / window.free_values
    responses = _pseudoinverse(window.columns).reshape(len(window), 3, -1)
    # An unseen direction is reported separately. Its huge variance would swamp the other two.
    responses -= window.unseen[..., None] * (window.unseen[:, None] @ responses)
    for index, peak in enumerate((moments**2).sum(axis=1).argmax(axis=1)):
        response = responses[index]
        with_parameters = response @ window.tangents(moments[..., peak, None])[:, 0]
        from_noise = noise_variance * response @ shape @ response.T
        result[index] = from_noise + with_parameters @ of_parameters @ with_parameters.T
    return result


def _pseudoinverse(matrix: Array) -> Array:
    left, singular_values, right = np.linalg.svd(matrix, full_matrices=False)
    least = _LEAST_SINGULAR_VALUE * singular_values.max(initial=0) + 1e-100
    return (right.T / np.maximum(singular_values, least)) @ left.T
