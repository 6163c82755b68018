"""What a solver may ask of a closed surface, however it is described."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfs_eeg.base.arrays import Array, Indices, Mask, lengths
from mfs_eeg.geometry.named_frames import UNDECLARED, Frame

# The wanted distance between neighbouring points, in metres, at each of some points.
Spacing = Callable[[Array], Array]

_BISECTIONS = 22  # to a few hundredths of a micrometre


@dataclass(frozen=True, eq=False)
class Quadrature:
    """A rule for surface integrals: of f, `areas @ f`; of a flux F.n, `areas @ (F.normals)`.

    Where a point stands for two facets its normal is their mean, a little shorter than one.
    """

    points: Array
    normals: Array
    areas: Array


class Surface(ABC):
    """A closed surface in metres, with normals pointing outward.

    A head's surfaces are exact spheres, triangle meshes or point clouds; all have these members.
    """

    frame: Frame = UNDECLARED  # as the files of the head declare it

    @property
    @abstractmethod
    def area(self) -> float:
        """The area in square metres."""

    @property
    @abstractmethod
    def centre(self) -> Array:
        """The (3,) centroid of the surface, in m."""

    @property
    @abstractmethod
    def nodes(self) -> Array:
        """(n, 3) points on the surface that show its shape, in m."""

    @abstractmethod
    def contains(self, points: Array) -> Mask:
        """Tell which points lie inside.

        Args:
            points: an (n, 3) array of positions in m.

        Returns:
            (n,) booleans.
        """

    @abstractmethod
    def project(self, points: Array) -> tuple[Array, Array]:
        """Find the nearest points on the surface.

        Args:
            points: an (n, 3) array of positions in m.

        Returns:
            The (n, 3) nearest points in m, and the (n, 3) outward unit normals there.
        """

    @abstractmethod
    def quadrature(self, spacing: float | Spacing, *, held_out: bool = False) -> Quadrature:
        """Return a rule with points about `spacing` apart, or closer.

        With `held_out`, return a second rule that has no point in common with the first.
        """

    @abstractmethod
    def triangulation(self) -> tuple[Array, Indices]:
        """Return the surface as triangles, for pictures, exports and meshers.

        Returns:
            (n, 3) vertices in m, and (m, 3) faces that count from 0 and are wound outward.
        """

    @property
    def radius(self) -> float:
        """The radius of a sphere of the same area, in m."""
        return float(np.sqrt(self.area / (4 * np.pi)))

    def distance(self, points: Array, limit: float = np.inf) -> Array:
        """Measure how far points are from the surface.

        Args:
            points: an (n, 3) array of positions in m.
            limit: in m. Larger distances are cut off at it, which can save much time.

        Returns:
            (n,) distances in m.
        """
        return np.minimum(lengths(points - self.project(points)[0]), limit)

    def signed_distance(self, points: Array, limit: float = np.inf) -> Array:
        """Measure `distance`, with a negative sign inside.

        Args:
            points: an (n, 3) array of positions in m.
            limit: in m. Distances are cut off at it on both sides.

        Returns:
            (n,) signed distances in m.
        """
        return np.where(self.contains(points), -1.0, 1.0) * self.distance(points, limit)

    def exits(self, origin: Array, rays: Array) -> Array:
        """Return how far unit rays from a point inside run until they leave. This is by bisection."""
        reach = 1.01 * lengths(self.nodes - origin).max()
        low, high = np.zeros(len(rays)), np.full(len(rays), reach)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            inside = self.contains(origin + middle[:, None] * rays)
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        return low
