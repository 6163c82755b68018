"""Smooth, nested surfaces from noisy distances along many rays from one centre."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from mfs_eeg.base.arrays import Array, Indices, Mask, dots, lengths, unit
from mfs_eeg.geometry.repair import components
from mfs_eeg.geometry.subdivision import area_vectors, icosphere, subdivide, unique_edges

_LEVEL, _FINER = 4, 2  # 2,562 vertices, and 40,962 rays that lie 0.019 radii apart
_STEEPEST = 0.3  # the cosine between ray and normal down to which a thickness is kept


class Star(NamedTuple):
    """The unit `vertices` and `faces` of every surface, and the finer `rays` with their `links`."""

    vertices: Array
    faces: Indices
    rays: Array
    links: Indices
    # On flat faces, it takes the vertices' inverse distances exactly to those along the rays.
    spread: csr_array
    bending: csr_array

    def fitted(self, distances: Array, known: Mask, smoothing: float) -> Array:
        """Return the vertices' distances, smoothed over a length and carried across the unknown.

        Bending is penalised, not area, so nothing shrinks.
        """
        rows, angle = self.spread[known], smoothing / np.median(distances[known])
        share = 4 * np.pi / len(self.rays)
        matrix = share * (rows.T @ rows) + angle**4 * self.bending
        inverse = spsolve(matrix.tocsc(), share * (rows.T @ (1 / distances[known])))
        return 1 / np.maximum(inverse, 0.5 / distances[known].max())

    def along_rays(self, radii: Array) -> Array:
        """Return where the rays meet a surface whose vertices lie at these distances."""
        return 1 / (self.spread @ (1 / radii))

    def least_around(self, values: Array) -> Array:
        """Return for each vertex the least of the rays' values on its faces."""
        rays, vertices = self.spread.nonzero()
        least = np.full(len(self.vertices), np.inf)
        np.minimum.at(least, vertices, values[rays])
        return least

    def slant(self, radii: Array) -> Array:
        """Return how much longer a ray's way through a thin layer is than the layer is thick."""
        normals = np.zeros_like(self.vertices)
        corners = (radii[:, None] * self.vertices)[self.faces]
        np.add.at(normals, self.faces, area_vectors(corners)[:, None])
        return 1 / np.maximum(dots(unit(normals), self.vertices), _STEEPEST)

    def angles_from(self, chosen: Mask) -> Array:
        """Return each ray's angle from the nearest of the chosen; infinite if there is none."""
        if not chosen.any():
            return np.full(len(chosen), np.inf)
        tails, heads = self.links.T
        steps = lengths(self.rays[tails] - self.rays[heads])
        graph = csr_array((steps, (tails, heads)), shape=(len(chosen), len(chosen)))
        return dijkstra(graph, directed=False, indices=np.flatnonzero(chosen), min_only=True)

    def patches(self, chosen: Mask) -> list[Indices]:
        """Return the connected groups of the chosen rays."""
        members = np.flatnonzero(chosen)
        labels = components(len(chosen), self.links[chosen[self.links].all(axis=1)])[members]
        order = np.argsort(labels, kind="stable")
        groups = np.split(members[order], np.flatnonzero(np.diff(labels[order])) + 1)
        return groups if len(members) else []


@cache
def star() -> Star:
    """Return the rays and vertices that all such heads share."""
    vertices, faces = icosphere(_LEVEL)
    points, fine, spread = vertices, faces, eye_array(len(vertices), format="csr")
    for _ in range(_FINER):
        tails, heads = unique_edges(fine)[0].T
        spread = vstack([spread, (spread[tails] + spread[heads]) / 2], format="csr")
        points, fine = subdivide(points, fine)
    spread = csr_array(diags_array(1 / lengths(points)) @ spread)
    links = unique_edges(fine)[0]
    return Star(vertices, faces, unit(points), links, spread, _bending(vertices, faces))


def nested(radii: list[Array], anchor: int, least: float) -> list[Array]:
    """Return the surfaces moved away from the `anchor`, wherever a layer is thinner than `least`."""
    result = list(radii)
    for k in range(anchor + 1, len(radii)):
        result[k] = np.maximum(radii[k], result[k - 1] + least * star().slant(result[k - 1]))
    for k in reversed(range(anchor)):
        result[k] = np.minimum(radii[k], result[k + 1] - least * star().slant(result[k + 1]))
    return result


def _bending(vertices: Array, faces: Indices) -> csr_array:
    """Return the matrix of the integral of the squared Laplacian, by the cotangent formula."""
    corners, count = vertices[faces], len(vertices)
    areas = lengths(area_vectors(corners))
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    entries = np.einsum("fik,fjk->fij", opposite, opposite) / (4 * areas[:, None, None])
    rows, columns = np.repeat(faces, 3, axis=1).ravel(), np.tile(faces, 3).ravel()
    laplacian = csr_array((entries.ravel(), (rows, columns)), shape=(count, count))
    masses = np.bincount(faces.ravel(), np.repeat(areas / 3, 3))
    return csr_array(laplacian @ diags_array(1 / masses) @ laplacian)
