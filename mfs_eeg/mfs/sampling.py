"""Evenly spread points on a surface, and smooth test functions around them."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from mfs_eeg.base.arrays import Array, Indices, lengths
from mfs_eeg.base.compiled import compiled
from mfs_eeg.geometry.surface import Quadrature

_OVERLAP = 4  # test functions that cover each point


def farthest_points(points: Array, spacings: Array, centre: Array, count: int) -> Indices:
    """Order `count` of the points so that every leading part follows the wanted spacings."""
    offsets = points - centre
    # A faint tilt decides ties on symmetric meshes, whatever the order of their vertices.
    tilt = 1 + 1e-9 * offsets @ np.array([0.53, 0.71, 0.29]) / lengths(offsets).max()
    first = int(np.argmax(lengths(offsets) * tilt))
    return _farthest(np.array(offsets.T, order="C"), tilt / spacings**2, first, count)


def partition_of_unity(anchors: Array, points: Array) -> tuple[Indices, Array]:
    """Share each point among its nearest anchors, continuously in the point's position."""
    gaps, nearest = KDTree(anchors).query(points, _OVERLAP + 1)
    shares = (gaps[:, -1:] ** 2 * (1 + 1e-9) - gaps[:, :-1] ** 2) ** 2
    return np.ascontiguousarray(nearest[:, :-1]), shares / shares.sum(axis=1, keepdims=True)


def integrator(rule: Quadrature, tests: Indices, shares: Array, count: int) -> csr_array:
    """Return the matrix that integrates values at the rule's points against the test functions."""
    columns = np.repeat(np.arange(len(tests)), tests.shape[1])
    weights = (shares * rule.areas[:, None]).ravel()
    return csr_array((weights, (tests.ravel(), columns)), shape=(count, len(tests)))


def spread_subset(points: Array, count: int) -> Indices:
    """Return the indices of at most `count` evenly spread points."""
    if len(points) <= count:
        return np.arange(len(points))
    return farthest_points(points, np.ones(len(points)), points.mean(axis=0), count)


@compiled
def _farthest(axes: Array, priorities: Array, first: int, count: int) -> Indices:
    chosen = np.empty(count, np.intp)
    gaps = np.full(axes.shape[1], 1e300)
    # Positive doubles order as their bits do, and only a maximum of integers is vectorised.
    bits = gaps.view(np.int64)
    for k in range(count):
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
    return chosen
