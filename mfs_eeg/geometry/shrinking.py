"""A surface moved inward by an even depth."""

import numpy as np

from mfs_eeg.base.arrays import dots, unit
from mfs_eeg.geometry.sphere import Sphere
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.geometry.triangle_surface import TriangleSurface

_STEEPEST = 0.7  # the cosine between ray and normal down to which the depth is kept


def shrunk(surface: Surface, depth: float, name: str) -> Surface:
    """Return the surface `depth` under this one, in the same frame. Messages call it `name`."""
    if isinstance(surface, Sphere):
        return Sphere(surface.radius - depth, surface.centre)
    vertices, faces = surface.triangulation()
    # Along rays from the centre the surface cannot fold, as it does along the normals of a crease.
    rays = unit(vertices - surface.centre)
    slant = np.maximum(dots(rays, surface.project(vertices)[1]), _STEEPEST)
    inner = TriangleSurface(vertices - (depth / slant)[:, None] * rays, faces, name)
    inner.frame = surface.frame
    return inner
