"""The rows of the least-squares problem on one interface."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmm
from scipy.spatial.distance import cdist

from mfs_eeg.base.arrays import Array, unit
from mfs_eeg.geometry.surface import Quadrature, Surface
from mfs_eeg.mfs.kernels import tested_kernel
from mfs_eeg.mfs.resolution import Resolution
from mfs_eeg.mfs.sampling import farthest_points, integrator, partition_of_unity

_JUMP_LENGTH = 0.2  # of the radius: the distance over which a jump of potential relaxes
_CORE = 0.35  # of a test function's width: softens its own single-layer potential
_GAUGE = 0.1


class Interface:
    """Collocation points on a surface, and the conditions that hold there.

    A row is a jump (inner less outer) of normal current or of potential, averaged against a test
    function and weighted so that the sum of squares approximates the energy of the error. The
    `pointwise` rows are the paper's instead. The scalp has no rows of potential but one, which
    fixes its mean. The last collocation points, in reverse, are the `anchors` that carry centres.
    """

    def __init__(
        self,
        surface: Surface,
        conductivities: tuple[float, float],
        resolution: Resolution,
        ratio: float,
        pointwise: bool,
    ) -> None:
        self.surface, self.conductivities, self.resolution = surface, conductivities, resolution
        self._pointwise = pointwise
        rule = resolution.quadrature(surface, ratio)
        spacings = resolution.spacings(rule.points)
        centres = round(float(rule.areas @ spacings**-2))
        count = min(max(round(centres / ratio), centres + 1), len(rule.points))
        chosen = farthest_points(rule.points, spacings, surface.centre, count)
        self.anchors, self.anchor_spacings = (
            rule.points[chosen[:centres]],
            spacings[chosen[:centres]],
        )
        # In this order the triangular weighting keeps an anchor's row local, as LOOCV needs.
        chosen = chosen[::-1]
        self.points = rule.points[chosen]
        smoothing = integrator(rule, *partition_of_unity(self.anchors, rule.points), centres)
        self.anchor_normals = unit(smoothing @ rule.normals)

        self._tests, self._shares = partition_of_unity(self.points, rule.points)
        self.integrals = integrator(rule, self._tests, self._shares, count)
        self.areas = self.integrals.sum(axis=1)
        if pointwise:
            rule = Quadrature(self.points, rule.normals[chosen], self.areas)
            self._tests, self._shares = np.arange(count)[:, None], np.ones((count, 1))
            self.integrals = integrator(rule, self._tests, self._shares, count)
        self.rule = rule

    @property
    def row_count(self) -> int:
        """The number of rows."""
        return 2 * len(self.points) if self.conductivities[1] else len(self.points) + 1

    @property
    def poorer_side(self) -> int:
        """0 for the inner and 1 for the outer layer, whichever conducts worse; air does not count.

        On the other side the normal current is a small difference of large terms.
        """
        return int(0 < self.conductivities[1] < self.conductivities[0])

    def kernel_integrals(self, centres: Array) -> tuple[Array, Array]:
        """Integrate each centre's potential and normal derivative against the test functions."""
        return tested_kernel(self.rule, self._tests, self._shares, len(self.points), centres)

    def columns(self, inner: Array, outer: Array) -> Array:
        """Return (centres, rows) for centres of the layers inside and outside, in that order."""
        potential, current = self.kernel_integrals(np.vstack([inner, outer]))
        current[: len(inner)] *= self.conductivities[0]
        current[len(inner) :] *= -self.conductivities[1]
        potential[len(inner) :] *= -1
        return self.weigh(potential, current)

    def rows(self, potential: Array, current: Array) -> Array:
        """Return (n, rows) for n pairs of jumps given at the points of the rule."""
        return self.weigh((self.integrals @ potential.T).T, (self.integrals @ current.T).T)

    def weigh(self, potential: Array, current: Array) -> Array:
        """Turn (n, points) integrals against the test functions into rows. Spoils `current`."""
        radius, count = self.surface.radius, len(self.points)
        of_current, of_potential = self._strengths
        result = np.empty((len(current), self.row_count))
        if self._pointwise:
            result[:, :count] = current * radius / self.areas
            scale, gauge = 1 / self.areas, 1.0
        else:
            weighted = dtrmm(of_current, self._current_weight, current.T, overwrite_b=True)
            result[:, :count] = weighted.T
            scale = of_potential / np.sqrt(_JUMP_LENGTH * radius * self.areas)
            gauge = of_potential * _GAUGE * np.sqrt(radius)
        if self.conductivities[1]:
            np.multiply(potential, scale, out=result[:, count:])
        else:
            result[:, count] = gauge * potential.sum(axis=1) / self.areas.sum()
        return result

    def with_conductivities(self, conductivities: tuple[float, float]) -> "Interface":
        """Return the same points between other conductivities."""
        twin = copy(self)
        twin.conductivities = conductivities
        return twin

    def ratios_to(self, origin: "Interface") -> tuple[Array, float, float]:
        """Compare with the same points between other conductivities.

        Return the ratios of the two sides' conductivities, and of the weights of both kinds of row.
        """
        pairs = zip(self.conductivities, origin.conductivities, strict=True)
        sides = np.array([new / old if old else 1.0 for new, old in pairs])
        of_current, of_potential = np.divide(self._strengths, origin._strengths)
        return sides, of_current, of_potential

    def reweighted(self, columns: Array, inner_count: int, origin: "Interface") -> Array:
        """Turn the `columns` of the same points between other conductivities into this one's."""
        count, (sides, of_current, of_potential) = len(self.points), self.ratios_to(origin)
        result = np.empty_like(columns)
        np.multiply(columns[:, count:], of_potential, out=result[:, count:])
        for ratio, centres in zip(
            sides, (slice(inner_count), slice(inner_count, None)), strict=True
        ):
            np.multiply(columns[centres, :count], ratio * of_current, out=result[centres, :count])
        return result

    @property
    def _strengths(self) -> tuple[float, float]:
        """How the conductivities weigh the rows of current, and those of potential."""
        if self._pointwise:
            return 1.0, 1.0
        poorer = self.conductivities[self.poorer_side]
        return max(self.conductivities) ** -0.5, poorer**0.5

    @cached_property
    def _current_weight(self) -> Array:
        """The Cholesky factor of the single-layer matrix, which measures currents in H^(-1/2)."""
        cores = _CORE**2 * self.areas / 2
        layer = cdist(self.points, self.points, "sqeuclidean")
        layer += cores
        layer += cores[:, None]
        np.sqrt(layer, out=layer)
        np.divide(1 / (4 * np.pi), layer, out=layer)
        return cholesky(layer.T, overwrite_a=True, check_finite=False)
