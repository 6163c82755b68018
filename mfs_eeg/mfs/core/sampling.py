"""Evenly spread points on a surface, and smooth test functions around them."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from mfs_eeg.base.arrays import Array, Indices, lengths
from mfs_eeg.base.compiled import compiled_in_place, in_threads
from mfs_eeg.geometry.surface import Quadrature

_OVERLAP = 4  # So many test functions cover each point.
FEWEST_ANCHORS = _OVERLAP + 2


@dataclass(frozen=True, eq=False)
class TestedRule(Quadrature):
    """A quadrature rule, with the values of the test functions at its points.

    At point q, the test function `tests[q, k]` has the value `shares[q, k]`. The points are sorted
    into patches of neighbours, and `starts` holds the index at which each patch begins.
    """

    tests: Indices
    shares: Array
    starts: Indices

    def integrator(self, count: int) -> csr_array:
        """Return the matrix that integrates values at the points against the test functions."""
        return sharing(self.tests, self.shares * self.areas[:, None], count).T.tocsr()


def farthest_points(points: Array, spacings: Array, centre: Array, count: int) -> Indices:
    """Choose `count` points, each as far as possible from those before it.

    Distances are measured in units of the local `spacings`. Every leading part of the result is
    evenly spread too.
    """
    offsets = points - centre
    # A faint tilt decides ties on symmetric meshes, whatever the order of their vertices.
    tilt = 1 + 1e-9 * offsets @ np.array([0.53, 0.71, 0.29]) / lengths(offsets).max()
    first = int(np.argmax(lengths(offsets) * tilt))
    chosen, gaps = np.empty(count, np.intp), np.full(len(points), 1e300)
    # Positive doubles have the order of their bit patterns, and the compiler vectorises only a
    # maximum of integers.
    bits = gaps.view(np.int64)
    _farthest(np.array(offsets.T, order="C"), tilt / spacings**2, first, gaps, bits, chosen)
    return chosen


def partition_of_unity(anchors: Array, points: Array) -> tuple[Indices, Array]:
    """Return the four nearest anchors of each point, and their weights, which sum to one.

    The weight of anchor k is proportional to (d_5^2 - d_k^2)^2, where d_5 is the distance to the
    fifth nearest. It falls smoothly to zero where the anchor ceases to be among the nearest.
    """
    tree = KDTree(anchors, balanced_tree=False)
    gaps, nearest = (
        np.empty((len(points), _OVERLAP + 1)),
        np.empty((len(points), _OVERLAP + 1), np.intp),
    )

    def query(part: slice) -> None:
        gaps[part], nearest[part] = tree.query(points[part], _OVERLAP + 1)

    in_threads(query, len(points), least=1000)
    shares = (gaps[:, -1:] ** 2 * (1 + 1e-9) - gaps[:, :-1] ** 2) ** 2
    return np.ascontiguousarray(nearest[:, :-1]), shares / shares.sum(axis=1, keepdims=True)


def sharing(anchors: Indices, shares: Array, count: int) -> csr_array:
    """Return the result of `partition_of_unity` as a sparse (points, count) matrix."""
    starts = anchors.shape[1] * np.arange(len(anchors) + 1)
    return csr_array((shares.ravel(), anchors.ravel(), starts), shape=(len(anchors), count))


def spread_subset(points: Array, count: int) -> Indices:
    """Return the indices of at most `count` evenly spread points."""
    if len(points) <= count:
        return np.arange(len(points))
    return farthest_points(points, np.ones(len(points)), points.mean(axis=0), count)


@compiled_in_place
def _farthest(
    axes: Array, priorities: Array, first: int, gaps: Array, bits: Indices, chosen: Indices
) -> None:
    for k in range(len(chosen)):
        chosen[k] = first
        px, py, pz = axes[0, first], axes[1, first], axes[2, first]
        for j in range(len(gaps)):
            x, y, z = axes[0, j] - px, axes[1, j] - py, axes[2, j] - pz
            gaps[j] = min(gaps[j], priorities[j] * (x * x + y * y + z * z))
        largest = 0
        for j in range(len(bits)):
            largest = max(largest, bits[j])
        first = 0
        while bits[first] != largest:
            first += 1
