"""Nested dissection: two halves first, then the nodes that part them."""

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

from mfs_eeg.base.arrays import Array, Indices, Mask, dots

_LEAF = 96  # unknowns; below this, dense algebra costs less than the calls to it


def dissection(graph: csr_array, points: Array, weight: int = 1) -> list[Indices]:
    """Return groups of nodes, each of `weight` unknowns, in the order of elimination."""
    links = np.array(triu(graph, 1).coords)
    nodes, parts = np.arange(len(points)), np.zeros(len(points), np.intp)
    depth = max(int(np.ceil(np.log2(weight * len(points) / _LEAF))), 0)
    # A group's place is that of the last leaf below it; among equals the higher one comes later.
    places = np.empty(len(points), np.intp)
    for height in range(depth, 0, -1):
        sides = _better_halves(points, nodes, parts, links)
        wall = _least_cover(links[:, sides[links[0]] != sides[links[1]]], sides)
        places[wall] = (((parts[wall] + 1) << height) - 1) * (depth + 1) + height
        nodes, links = nodes[~wall[nodes]], links[:, ~wall[links].any(axis=0)]
        parts = 2 * parts + sides
    places[nodes] = parts[nodes] * (depth + 1)
    order = np.argsort(places, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(places[order])) + 1)


def _better_halves(points: Array, nodes: Indices, parts: Indices, links: Indices) -> Mask:
    """Halve each part across whichever of its two longest axes cuts fewer links."""
    own, count = parts[nodes], parts.max() + 1
    members = csr_array((np.ones(len(nodes)), (own, np.arange(len(nodes)))), (count, len(nodes)))
    sizes = np.bincount(own, minlength=count)
    offsets = points[nodes] - (members @ points[nodes])[own] / sizes[own, None]
    moments = members @ (offsets[:, :, None] * offsets[:, None]).reshape(-1, 9)
    axes = np.linalg.eigh(moments.reshape(-1, 3, 3))[1]
    sides, cuts = np.zeros((2, len(points)), bool), []
    for side, axis in zip(sides, (2, 1), strict=True):
        along = dots(offsets, axes[own, :, axis])
        order = np.argsort(own + along / (3 * np.abs(along).max(initial=1e-300)))
        middles = np.cumsum(sizes) - (sizes + 1) // 2
        side[nodes[order]] = np.arange(len(nodes)) >= middles[own[order]]
        cuts.append(np.bincount(parts[links[0]], side[links[0]] != side[links[1]], count))
    return np.where((cuts[0] <= cuts[1])[parts], sides[0], sides[1])


def _least_cover(cut: Indices, sides: Mask) -> Mask:
    """Return the fewest nodes that touch all (2, n) links between the sides, by König's theorem."""
    count = len(sides)
    left, right = np.where(sides[cut[0]], cut[::-1], cut)
    between = csr_array((np.ones(len(left)), (left, right)), shape=(count, count))
    partners = maximum_bipartite_matching(between, "column")
    matched = np.flatnonzero(partners >= 0)
    lonely = left[partners[left] < 0]
    # Paths start at an extra node, and go right by any link and left by a matched one.
    tails = np.concatenate([np.full(len(lonely), count), left, partners[matched]])
    heads = np.concatenate([lonely, right, matched])
    paths = csr_array((np.ones(len(tails)), (tails, heads)), shape=(count + 1, count + 1))
    reached, cover = np.zeros(count + 1, bool), np.zeros(count, bool)
    reached[breadth_first_order(paths, count, return_predecessors=False)] = True
    cover[left], cover[right] = ~reached[left], reached[right]
    return cover
