"""Placing shells of nodes within a layer whose conductivity varies with depth.

An element has one conductivity, the mean over its volume. Current that crosses sheets of compact and
spongy bone meets their resistances in series, however, so an element that spans two sheets conducts
far too well. The shells therefore follow the jumps of conductivity, and lie closer together where it
changes smoothly.

A depth is given as a share of the way along a ray from the layer's inner surface to its outer one.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from mfs_eeg import Head
from mfs_eeg.base.arrays import Array, Indices, Mask
from mfs_eeg.geometry.subdivision import spiral
from mfs_eeg.head.conductivity import sampled

_PROBE_RAYS, _SAMPLES, _BISECTIONS = 1000, 96, 8
_DEPTHS = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
# This share of the directions must show a variation with depth for the shells to follow it.
_LEAST_SHARE = 0.05
# These are changes of the logarithm of the conductivity. The mean over a smooth change d exceeds
# the conductivity in series by d^2 / 12, which is 0.3% for one step.
_JUMP = 0.15  # between two neighbouring samples
_STEP = 0.2  # between two shells, at accuracy 1
_MOST_JUMPS, _MOST_STEPS = 15, 16  # in one layer


@dataclass(frozen=True, eq=False)
class Sublayers:
    """How the conductivity of one layer varies along the rays from a centre.

    Attributes:
        usual_jumps: the (directions, jumps) depths of the jumps, in those of the probed
            `directions` that have the commonest number of them.
        variation: the typical total change of log conductivity with depth, apart from its jumps.
    """

    head: Head
    layer: int
    centre: Array
    directions: Array
    usual_jumps: Array
    variation: float

    def radii(self, rays: Array, inner: Array, outer: Array, count: int, fineness: float) -> Array:
        """Return the (shells, rays) distances of the shells above `inner`, up to `outer`.

        A layer of constant conductivity would have `count` shells.
        """
        edges = np.vstack(
            [np.zeros(len(rays)), self._jumps_on(rays, inner, outer).T, np.ones(len(rays))]
        )
        count = max(count, round(fineness * min(self.variation / _STEP, _MOST_STEPS)))
        depths = []
        for low, high in pairwise(edges):
            steps = max(round(count * float(np.median(high - low))), 1)
            depths += [low + (high - low) * step / steps for step in range(1, steps + 1)]
        return inner + np.array(depths) * (outer - inner)

    def _jumps_on(self, rays: Array, inner: Array, outer: Array) -> Array:
        """Return the (rays, jumps) depths. A ray with another number of jumps borrows a neighbour's."""
        depths = self.usual_jumps[KDTree(self.directions).query(rays)[1]]
        if depths.size:
            profiles = _Profiles(self.head, self.layer, self.centre, rays, inner, outer)
            regular = profiles.jump_counts == depths.shape[1]
            depths[regular] = profiles.jump_depths(regular).reshape(-1, depths.shape[1])
        return depths


def sublayers_of(head: Head, layer: int, centre: Array) -> Sublayers | None:
    """Probe a layer outside the brain. Return None if its conductivity hardly varies with depth."""
    if not callable(head.conductivities[layer]):
        return None
    rays = spiral(_PROBE_RAYS)
    inner, outer = (surface.exits(centre, rays) for surface in head.surfaces[layer - 1 : layer + 1])
    profiles = _Profiles(head, layer, centre, rays, inner, outer)
    variation = float(np.quantile(profiles.smooth_variation, 1 - _LEAST_SHARE))
    rays_by_count = np.bincount(profiles.jump_counts, minlength=2)[1 : _MOST_JUMPS + 1]
    if rays_by_count.max() < _LEAST_SHARE * len(rays):
        no_jumps = np.empty((len(rays), 0))
        return (
            Sublayers(head, layer, centre, rays, no_jumps, variation)
            if variation > 2 * _STEP
            else None
        )
    regular = profiles.jump_counts == 1 + rays_by_count.argmax()
    depths = profiles.jump_depths(regular).reshape(regular.sum(), -1)
    return Sublayers(head, layer, centre, rays[regular], depths, variation)


def sublayers_by_layer(head: Head, centre: Array) -> dict[int, Sublayers]:
    """Return the sublayers of each layer outside the brain that has some, by the layer's index."""
    found = {layer: sublayers_of(head, layer, centre) for layer in range(1, len(head.surfaces))}
    return {layer: sublayers for layer, sublayers in found.items() if sublayers is not None}


def shell_radii(
    sublayers: Sublayers | None,
    rays: Array,
    inner: Array,
    outer: Array,
    count: int,
    fineness: float,
) -> Array:
    """Return a layer's shells as `Sublayers.radii` does, or `count` even ones if it has no sublayers."""
    if sublayers is None:
        return inner + (np.arange(1, count + 1) / count)[:, None] * (outer - inner)
    return sublayers.radii(rays, inner, outer, count, fineness)


class _Profiles:
    """The logarithm of a layer's conductivity, sampled at many depths along each of some rays.

    Neighbouring steep steps in the same direction count as one jump.
    """

    def __init__(
        self, head: Head, layer: int, centre: Array, rays: Array, inner: Array, outer: Array
    ) -> None:
        self._conductivity, self._name = head.conductivities[layer], head.names[layer]
        self._starts, self._spans = centre + inner[:, None] * rays, (outer - inner)[:, None] * rays
        every_ray = np.arange(len(rays))
        self._logs = np.column_stack([self._log_at(every_ray, depth) for depth in _DEPTHS])
        steps = np.diff(self._logs, axis=1)
        signs = np.pad(np.sign(steps) * (np.abs(steps) > _JUMP), ((0, 0), (1, 1)))
        before, after = signs[:, :-1], signs[:, 1:]
        self._is_first, self._is_last = (
            (side != 0) & (before != after) for side in (after, before)
        )
        self.jump_counts: Indices = self._is_first.sum(axis=1)
        self.smooth_variation: Array = (np.abs(steps) * (signs[:, 1:-1] == 0)).sum(axis=1)

    def jump_depths(self, chosen: Mask) -> Array:
        """Return the depth of each jump's middle, by bisection, for the chosen rays one after another."""
        rays, first = np.nonzero(self._is_first & chosen[:, None])
        last = np.nonzero(self._is_last & chosen[:, None])[1]
        if not len(rays):
            return np.empty(0)
        below, above = self._logs[rays, first], self._logs[rays, last]
        low, high = _DEPTHS[first], _DEPTHS[last]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            logs = self._log_at(rays, middle[:, None])
            is_below = np.abs(logs - below) < np.abs(logs - above)
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return (low + high) / 2

    def _log_at(self, rays: Indices, depths: Array | float) -> Array:
        points = self._starts[rays] + depths * self._spans[rays]
        return np.log(sampled(self._conductivity, points, self._name))
