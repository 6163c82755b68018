"""Separating space from time."""

import numpy as np

from mfs_eeg.base.arrays import Array

_MOST_COMPONENTS = 8
_FAINTEST = 0.01  # of the strongest component


def spatial_components(white: Array) -> tuple[Array, Array]:
    """Return the (rank, k) patterns that stand above the noise, and their (k, samples) unit courses.

    The threshold is Gavish and Donoho's for white noise of unknown level. Sources that are fully
    correlated share one pattern, which FS3D takes apart.
    """
    patterns, strengths, courses = np.linalg.svd(white, full_matrices=False)
    shape = min(white.shape) / max(white.shape)
    threshold = (0.56 * shape**3 - 0.95 * shape**2 + 1.82 * shape + 1.43) * np.median(strengths)
    if len(strengths) <= _MOST_COMPONENTS:  # too few for their median to be noise
        threshold = 0.0
    above = strengths > max(threshold, _FAINTEST * strengths[0])
    count = int(np.clip(above.sum(), 1, _MOST_COMPONENTS))
    return patterns[:, :count] * strengths[:count], courses[:count]
