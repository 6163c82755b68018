"""FS3D, step 4: the peaks of the lines gather around the sources."""

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.inverse.fs3d.lines import Lines

_CLUSTER_WIDTH = 0.12  # of the slicing sphere's radius: 1 cm, the scatter of one source's peaks


def cluster_centres(lines: Lines) -> Array:
    """Return the (n, 3) weighted means of the clusters, the heaviest first."""
    if len(lines.peaks) < 2:
        return lines.peaks
    from sklearn.cluster import AgglomerativeClustering

    clustering = AgglomerativeClustering(None, linkage="average", distance_threshold=_CLUSTER_WIDTH)
    labels = clustering.fit_predict(lines.peaks)
    totals = np.bincount(labels, lines.weights)
    sums = np.column_stack([np.bincount(labels, lines.weights * axis) for axis in lines.peaks.T])
    return (sums / totals[:, None])[np.argsort(-totals, kind="stable")]
