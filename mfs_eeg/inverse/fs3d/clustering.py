"""FS3D, step 4: cluster the peaks of the singularity lines, which gather around the sources."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from mfs_eeg.base.arrays import Array
from mfs_eeg.inverse.fs3d.lines import Lines

# Clusters closer than this fraction of the slicing sphere's radius are merged. In an adult head
# that is about 1 cm, which is how far the peaks of one source scatter.
_CLUSTER_WIDTH = 0.12


def cluster_centres(lines: Lines, width: float = _CLUSTER_WIDTH) -> Array:
    """Return the (n, 3) weighted means of the clusters, in order of falling total weight."""
    if len(lines.peaks) < 2:
        return lines.peaks
    labels = fcluster(linkage(lines.peaks, "average"), width, "distance") - 1
    totals = np.bincount(labels, lines.weights)
    sums = np.column_stack([np.bincount(labels, lines.weights * axis) for axis in lines.peaks.T])
    return (sums / totals[:, None])[np.argsort(-totals, kind="stable")]
