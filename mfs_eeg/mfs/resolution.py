"""How finely each surface is sampled."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from mfs_eeg.base.arrays import Array
from mfs_eeg.geometry.sphere import Sphere
from mfs_eeg.geometry.surface import Quadrature, Surface
from mfs_eeg.head.head import Head

# Centres a shell at accuracy 1. Sources lie close to the brain's surface, so it needs the most.
_CENTRES_ON_BRAIN = 800
_CENTRES_ELSEWHERE = 450
_CENTRES_ON_SPHERE = 400
_EXCESS = 8  # a rule with this many times the points needed is thinned
_CELL = 0.6  # to cells of this share of the needed step


@dataclass(frozen=True, eq=False)
class Resolution:
    """Centres lie `spacing` apart, and closer near `foci`: `grading` times the distance to them.

    The quadrature alone also follows the distance to the `singular` points.
    """

    spacing: float
    singular: Array | None = None
    foci: Array | None = None
    grading: float = 0.0

    def spacings(self, points: Array) -> Array:
        """Return the wanted distance between centres at each point."""
        if self.foci is None:
            return np.full(len(points), self.spacing)
        return np.minimum(self.spacing, self.grading * KDTree(self.foci).query(points)[0])

    def quadrature(self, surface: Surface, ratio: float, *, held_out: bool = False) -> Quadrature:
        """Return a rule with four or more points for each collocation point."""
        share = np.sqrt(ratio) / 2
        step, singular = share * self.spacing, self.singular
        close = None if singular is None else singular[surface.distance(singular, step) < step]
        if self.foci is None and (close is None or not len(close)):
            rule = surface.quadrature(step, held_out=held_out)
            if len(rule.points) > _EXCESS * surface.area / step**2:
                lattice = (rule.points - surface.centre) / (_CELL * step)
                return _merged(rule, lattice + (0.137 if held_out else 0.571))
            return rule

        def local(points: Array) -> Array:
            steps = share * self.spacings(points)
            if close is not None and len(close):
                steps = np.clip(KDTree(close).query(points)[0], steps / 4, steps)
            return steps

        return surface.quadrature(local, held_out=held_out)


def resolutions(head: Head, accuracy: float, electrodes: Array | None) -> list[Resolution]:
    """Return an even resolution for each surface. The count of centres follows `accuracy`."""
    result = []
    for surface in head.surfaces:
        count = _CENTRES_ON_BRAIN if surface is head.brain else _CENTRES_ELSEWHERE
        if isinstance(surface, Sphere) and len(head.surfaces) > 1:
            count = _CENTRES_ON_SPHERE
        spacing = float(np.sqrt(surface.area / max(accuracy * count, 12)))
        result.append(Resolution(spacing, None if surface is head.scalp else electrodes))
    return result


def _merged(rule: Quadrature, lattice: Array) -> Quadrature:
    """Merge the points in each lattice cell, keeping their area, centroid and vector area."""
    cells = np.floor(lattice - np.floor(lattice.min(axis=0))).astype(np.intp)
    keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    groups = np.unique(keys, return_inverse=True)[1]
    areas = np.bincount(groups, rule.areas).astype(float)
    means = csr_array((rule.areas / areas[groups], (groups, np.arange(len(groups)))))
    return Quadrature(means @ rule.points, means @ rule.normals, areas)
