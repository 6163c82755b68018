"""What a solver may ask of a closed surface, however it is described."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfs_eeg.base.arrays import Array, Indices, Mask, lengths

# The wanted distance between neighbouring points, in metres, at each of some points.
Spacing = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Quadrature:
    """A rule for surface integrals: of f, `areas @ f`; of a flux F.n, `areas @ (F.normals)`.

    Where a point stands for two facets its normal is their mean, a little shorter than one.
    """

    points: Array
    normals: Array
    areas: Array


class Surface(ABC):
    """A closed surface in metres, with normals pointing outward."""

    @property
    @abstractmethod
    def area(self) -> float:
        """The area in square metres."""

    @property
    @abstractmethod
    def centre(self) -> Array:
        """The centroid of the surface."""

    @property
    @abstractmethod
    def nodes(self) -> Array:
        """Points on the surface that show its shape."""

    @abstractmethod
    def contains(self, points: Array) -> Mask:
        """Tell which of the (n, 3) points lie inside."""

    @abstractmethod
    def project(self, points: Array) -> tuple[Array, Array]:
        """Return the nearest points on the surface and the unit normals there."""

    @abstractmethod
    def quadrature(self, spacing: float | Spacing, *, held_out: bool = False) -> Quadrature:
        """Return a rule with points about `spacing` apart, or closer.

        With `held_out`, return a second rule that has no point in common with the first.
        """

    @abstractmethod
    def triangulation(self) -> tuple[Array, Indices]:
        """Return vertices and outward-wound faces, for pictures, exports and meshers."""

    @property
    def radius(self) -> float:
        """The radius of a sphere of the same area."""
        return float(np.sqrt(self.area / (4 * np.pi)))

    def distance(self, points: Array, limit: float = np.inf) -> Array:
        """Return distances to the surface, cut off at `limit`, which can save much time."""
        return np.minimum(lengths(points - self.project(points)[0]), limit)

    def signed_distance(self, points: Array, limit: float = np.inf) -> Array:
        """Return `distance`, negative inside."""
        return np.where(self.contains(points), -1.0, 1.0) * self.distance(points, limit)
