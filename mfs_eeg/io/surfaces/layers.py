"""The surfaces of a head, from files or arrays, in metres."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array, as_points
from mfs_eeg.base.errors import InputError
from mfs_eeg.base.limits import MAX_LAYERS, MAX_SURFACE_VERTICES, check_limit
from mfs_eeg.geometry.point_surface import PointSurface
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.geometry.triangle_surface import TriangleSurface
from mfs_eeg.head.head import layer_names
from mfs_eeg.io.files import reading
from mfs_eeg.io.surfaces.formats import RawSurface, read_surface_file
from mfs_eeg.io.units import choose_unit, metres_per, plausible_units

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layers:
    """Surfaces from the inside out, their units as given, and a file's conductivities."""

    surfaces: tuple[Surface, ...]
    units: tuple[str, ...]
    conductivities: tuple[float, ...] | None


def read_layers(sources: Any, unit: str | None, names: Sequence[str] = ()) -> Layers:
    """Read paths, pairs of arrays or ready surfaces. Those of one file are sorted by size."""
    single = isinstance(sources, str | os.PathLike) or not np.iterable(sources)
    items: list[tuple[RawSurface | Surface, str]] = []
    for source in [sources] if single else sources:
        if isinstance(source, str | os.PathLike):
            with reading(source, "a surface") as path:
                items += [(raw, path.name) for raw in sorted(read_surface_file(path), key=_extent)]
        else:
            items.append((source if isinstance(source, Surface) else _from_arrays(source), ""))
        check_limit(len(items), MAX_LAYERS, "layers", "Give one surface a layer.")
    in_files = [_extent(raw) for raw, file in items if file and isinstance(raw, RawSurface)]
    labels = names if len(names) == len(items) else layer_names(len(items))
    surfaces, units, sigma = [], [], []
    for (raw, file), label in zip(items, labels, strict=False):
        if isinstance(raw, Surface):
            surface, taken = raw, "m"
        else:
            name = f"{label} surface" + (f" ({file})" if file else "")
            taken = _file_unit(raw, name, unit, in_files) if file else unit or "m"
            logger.info("The %s is taken to be in %s", name, taken)
            surface = _built(raw, metres_per(taken), name)
            sigma.append(raw.conductivity or 0.0)
        surfaces.append(surface)
        units.append(taken)
    complete = len(sigma) == len(items) and all(sigma)
    return Layers(tuple(surfaces), tuple(units), tuple(map(float, sigma)) if complete else None)


def _from_arrays(source: Any) -> RawSurface:
    if hasattr(source, "vertices") and hasattr(source, "faces"):
        return RawSurface(source.vertices, source.faces)
    if not isinstance(source, tuple | list) or len(source) != 2:
        raise InputError(
            f"A surface is a {type(source).__name__}. Give a list with a path, a (vertices, faces) "
            "pair or a (points, normals) pair for each layer."
        )
    points, second = source[0], np.asarray(source[1])
    # A closed mesh has about twice as many faces as vertices, and faces are whole numbers.
    if np.shape(points) == second.shape and second.dtype.kind == "f" and not second.min() >= 0:
        return RawSurface(points, normals=second)
    return RawSurface(points, second)


def _points(raw: RawSurface, name: str) -> Array:
    return as_points(raw.points, f"Vertices of the {name}", 6 * MAX_SURFACE_VERTICES)


def _extent(raw: RawSurface) -> float:
    points = _points(raw, "surface")
    if raw.faces is not None:  # an unused vertex may lie anywhere
        points = points[np.isin(np.arange(len(points)), raw.faces)]
    if not len(points):
        raise InputError("The surface is empty. Check that the file is whole.")
    return float(np.ptp(points, axis=0).max())


def _file_unit(raw: RawSurface, name: str, given: str | None, extents: list[float]) -> str:
    extent, declared = _extent(raw), raw.unit
    if given is None and abs(max(extents) - 2) < 0.02:
        return "m"  # the unit sphere of textbooks
    if declared is None and len(plausible_units(extent)) != 1:
        # The other layers may settle the doubt.
        alike = [plausible_units(other) for other in extents if 0.3 < other / extent < 3]
        declared = next((units[0] for units in alike if len(units) == 1), None)
    return choose_unit(extent, f"The {name}", given, declared)


def _built(raw: RawSurface, scale: float, name: str) -> Surface:
    if raw.faces is None:
        return PointSurface(scale * _points(raw, name), raw.normals, name)
    return TriangleSurface(scale * _points(raw, name), raw.faces, name)
