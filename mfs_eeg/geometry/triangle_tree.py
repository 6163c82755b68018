"""A bounding-box tree over triangles, for nearest points and segment crossings."""

import numpy as np

from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.base.compiled import compiled_in_place, in_threads, subroutine
from mfs_eeg.base.vectors import Vector, along, cross, dot, vector

_LEAF_SIZE = 4


class TriangleTree:
    """A binary tree of boxes around ever smaller groups of triangles.

    A query skips every box that cannot hold its answer. The tree is complete, so it needs no
    pointers: node 1 is the root, and node k has the children 2k and 2k + 1.
    """

    def __init__(self, vertices: Array, faces: Indices) -> None:
        corners = vertices[faces]
        centroids = corners.mean(axis=1)
        count = len(faces)
        depth = max(int(np.ceil(np.log2(count / _LEAF_SIZE))), 0)
        order = np.arange(count)
        for level in range(depth):
            starts = np.arange(2**level + 1) * count // 2**level
            node = np.repeat(np.arange(2**level), np.diff(starts))
            points = centroids[order]
            low = np.minimum.reduceat(points, starts[:-1])
            extent = np.maximum.reduceat(points, starts[:-1]) - low
            offset = (points - low[node])[np.arange(count), extent.argmax(axis=1)[node]]
            order = order[np.argsort(node + offset / (2 * extent.max()))]
        self._order, self._faces, self._corners = order, faces[order], corners[order]
        self._starts = np.arange(2**depth + 1) * count // 2**depth
        self._boxes = boxes = np.zeros((2 ** (depth + 1), 2, 3))
        boxes[2**depth :, 0] = np.minimum.reduceat(self._corners.min(axis=1), self._starts[:-1])
        boxes[2**depth :, 1] = np.maximum.reduceat(self._corners.max(axis=1), self._starts[:-1])
        for level in reversed(range(depth)):
            children = boxes[2 ** (level + 1) : 2 ** (level + 2)].reshape(-1, 4, 3)
            boxes[2**level : 2 ** (level + 1), 0] = children.min(axis=1)
            boxes[2**level : 2 ** (level + 1), 1] = children.max(axis=1)

    def nearest(self, points: Array, limit: float = np.inf) -> tuple[Array, Indices]:
        """Return each point's nearest point on the surface, and the index of its face.

        A point farther away than `limit` gets infinite coordinates and the face -1.
        """
        points = np.array(points, dtype=float, order="C")
        projections, found = np.full_like(points, np.inf), np.empty(len(points), np.intp)
        tree = self._boxes, self._starts, self._corners
        in_threads(
            lambda part: _nearest(
                *tree, _stack(), points[part], float(limit), projections[part], found[part]
            ),
            len(points),
            least=500,
        )
        return projections, np.where(found < 0, -1, self._order[found])

    def crossings(self, tails: Array, heads: Array, skip: Indices | None = None) -> Indices:
        """Count the faces that each segment from a tail to a head crosses.

        `skip` gives two vertices for each segment. The faces around them are not counted.
        """
        return self._traced(tails, heads, skip)[0]

    def first_crossings(self, origin: Array, rays: Array) -> Array:
        """Return the (rays, 2) distances to the first two faces along unit rays; else infinity.

        The rays start from one (3,) origin, or each from its own.
        """
        reach = 2 * float(np.linalg.norm(np.abs(self._boxes[1, :, None] - origin).max(axis=(0, 1))))
        return reach * self._traced(np.broadcast_to(origin, rays.shape), origin + reach * rays)[1]

    def _traced(
        self, tails: Array, heads: Array, skip: Indices | None = None
    ) -> tuple[Indices, Array]:
        tails, spans = np.array(tails, dtype=float, order="C"), np.subtract(heads, tails, order="C")
        ends = np.full((len(tails), 2), -1) if skip is None else np.array(skip, order="C")
        counts, firsts = np.zeros(len(tails), np.intp), np.full((len(tails), 2), np.inf)
        tree = self._boxes, self._starts, self._corners, self._faces
        in_threads(
            lambda part: _crossings(
                *tree, _stack(), tails[part], spans[part], ends[part], counts[part], firsts[part]
            ),
            len(tails),
            least=2000,
        )
        return counts, firsts


def _stack() -> Indices:
    """Return room for the nodes that a search has yet to visit."""
    return np.empty(64, np.intp)


@subroutine
def _to_triangle(a: Vector, b: Vector, c: Vector) -> Vector:
    """Return the point of a triangle that is nearest to the origin."""
    normal = cross(along(b, -1.0, a), along(c, -1.0, a))
    best, inside = a, dot(normal, normal) > 0.0
    for tail, head in ((a, b), (b, c), (c, a)):
        edge = along(head, -1.0, tail)
        if dot(cross(tail, edge), normal) <= 0.0:
            inside = False
            step = -dot(tail, edge) / max(dot(edge, edge), 1e-300)
            projection = along(tail, min(max(step, 0.0), 1.0), edge)
            if dot(projection, projection) < dot(best, best):
                best = projection
    if inside:
        return along((0.0, 0.0, 0.0), dot(a, normal) / dot(normal, normal), normal)
    return best


@subroutine
def _squared_box_distance(boxes: Array, node: int, point: Vector) -> float:
    """Return the squared distance from a point to a node's box, which is zero inside it."""
    total = 0.0
    for axis in range(3):
        gap = max(boxes[node, 0, axis] - point[axis], point[axis] - boxes[node, 1, axis])
        total += gap * gap if gap > 0.0 else 0.0
    return total


@compiled_in_place
def _nearest(
    boxes: Array,
    starts: Indices,
    corners: Array,
    stack: Indices,
    points: Array,
    limit: float,
    projections: Array,
    found: Indices,
) -> None:
    """Search the tree for each point, nearer child first, and store its projection and face."""
    leaves = len(starts) - 1
    for index in range(len(points)):
        point, best = vector(points[index]), limit * limit
        found[index], stack[0], size = -1, 1, 1
        while size:
            size -= 1
            node = stack[size]
            if _squared_box_distance(boxes, node, point) >= best:
                continue
            if node < leaves:
                right = _squared_box_distance(boxes, 2 * node + 1, point) < _squared_box_distance(
                    boxes, 2 * node, point
                )
                stack[size], stack[size + 1] = 2 * node + 1 - right, 2 * node + right
                size += 2
                continue
            for face in range(starts[node - leaves], starts[node - leaves + 1]):
                offset = _to_triangle(
                    along(vector(corners[face, 0]), -1.0, point),
                    along(vector(corners[face, 1]), -1.0, point),
                    along(vector(corners[face, 2]), -1.0, point),
                )
                if dot(offset, offset) < best:
                    best, found[index] = dot(offset, offset), face
                    for axis in range(3):
                        projections[index, axis] = point[axis] + offset[axis]


@subroutine
def _intersection(tail: Vector, span: Vector, a: Vector, b: Vector, c: Vector) -> float:
    """Return the t at which the line tail + t * span meets the triangle abc, or -1 if it misses."""
    first, second, offset = along(b, -1.0, a), along(c, -1.0, a), along(tail, -1.0, a)
    normal = cross(first, second)
    slope = -dot(span, normal)
    # Segments in a triangle's own plane, and triangles without area, never count.
    if slope * slope <= 1e-18 * dot(span, span) * dot(first, first) * dot(second, second):
        return -1.0
    swept = cross(offset, span)
    u, v = dot(second, swept) / slope, -dot(first, swept) / slope
    return dot(offset, normal) / slope if u >= 0.0 and v >= 0.0 and u + v <= 1.0 else -1.0


@compiled_in_place
def _crossings(
    boxes: Array,
    starts: Indices,
    corners: Array,
    faces: Indices,
    stack: Indices,
    tails: Array,
    spans: Array,
    skip: Indices,
    counts: Indices,
    firsts: Array,
) -> None:
    leaves = len(starts) - 1
    for index in range(len(tails)):
        tail, span = vector(tails[index]), vector(spans[index])
        stack[0], size = 1, 1
        while size:
            size -= 1
            node, enter, leave = stack[size], 0.0, 1.0
            for axis in range(3):
                rate = 1.0 / span[axis] if span[axis] != 0.0 else 1e300
                low = (boxes[node, 0, axis] - 1e-12 - tail[axis]) * rate
                high = (boxes[node, 1, axis] + 1e-12 - tail[axis]) * rate
                enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
            if enter > leave:
                continue
            if node < leaves:
                stack[size], stack[size + 1] = 2 * node, 2 * node + 1
                size += 2
                continue
            for face in range(starts[node - leaves], starts[node - leaves + 1]):
                touches = False
                for corner in range(3):
                    vertex = faces[face, corner]
                    touches |= vertex == skip[index, 0] or vertex == skip[index, 1]
                a, b, c = corners[face, 0], corners[face, 1], corners[face, 2]
                share = (
                    -1.0 if touches else _intersection(tail, span, vector(a), vector(b), vector(c))
                )
                if 0.0 < share < 1.0:
                    counts[index] += 1
                    firsts[index, 1] = min(firsts[index, 1], max(firsts[index, 0], share))
                    firsts[index, 0] = min(firsts[index, 0], share)
