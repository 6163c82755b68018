"""The check that a head's surfaces lie inside one another."""

import numpy as np

from mfs_eeg.base.arrays import Array, lengths
from mfs_eeg.base.errors import InputError
from mfs_eeg.geometry.repair import place_and_size
from mfs_eeg.geometry.sphere import Sphere
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.geometry.triangle_surface import TriangleSurface


def check_nested(inner: Surface, outer: Surface, inner_name: str, outer_name: str) -> None:
    """Refuse two surfaces unless the first lies strictly inside the second."""
    touch = 1e-6 * outer.radius
    nodes = _nodes(inner, outer)
    escaped = outer.signed_distance(nodes, 2 * touch) > -touch
    if escaped.all():
        raise InputError(
            f"The {inner_name} surface (radius {1e3 * inner.radius:.1f} mm) is not inside the "
            f"{outer_name} surface (radius {1e3 * outer.radius:.1f} mm). List the layers from the "
            "inside out, each once, in one frame and one unit."
        )
    places = [nodes[escaped], outer.nodes[inner.contains(outer.nodes)]]
    if isinstance(inner, TriangleSurface) and isinstance(outer, TriangleSurface):
        places += [inner.crossings(outer), outer.crossings(inner)]
    crossed = np.vstack(places)
    if len(crossed):
        depth = outer.distance(nodes[escaped]).max(initial=0.0)
        raise InputError(
            f"The {inner_name} surface crosses or touches the {outer_name} surface "
            f"{place_and_size(crossed)}, by up to {1e3 * depth:.2f} mm at its vertices. "
            "Move them apart there: every layer needs some thickness."
        )


def least_thickness(inner: Surface, outer: Surface) -> tuple[float, Array]:
    """Return the least distance between two surfaces, at their nodes, and where it is."""
    nodes = _nodes(inner, outer)
    gaps = np.concatenate([outer.distance(nodes), inner.distance(outer.nodes)])
    return float(gaps.min()), np.vstack([nodes, outer.nodes])[gaps.argmin()]


def _nodes(inner: Surface, outer: Surface) -> Array:
    """Return the inner nodes, and for a sphere also its point of closest approach."""
    if isinstance(inner, Sphere) and lengths(inner.centre - outer.centre) > 0:
        return np.vstack([inner.nodes, inner.project(2 * inner.centre[None] - outer.centre)[0]])
    return inner.nodes
