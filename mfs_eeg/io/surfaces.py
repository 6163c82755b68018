"""The surfaces of a head, from files or arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfs_eeg.model.head import layer_names
from mfs_eeg.model.point_surface import PointSurface
from mfs_eeg.model.surface import Surface
from mfs_eeg.model.triangle_surface import TriangleSurface


@dataclass(frozen=True)
class Layers:
    """Surfaces from the inside out, the unit each came in, and conductivities if a file has them."""

    surfaces: tuple[Surface, ...]
    units: tuple[str, ...]
    conductivities: tuple[float, ...] | None = None


def read_layers(sources: Any, unit: str | None, names: Sequence[str] = ()) -> Layers:
    """Build surfaces from `(vertices, faces)` or `(points, normals)` pairs."""
    scale = {None: 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3}[unit]
    surfaces: list[Surface] = []
    for name, (first, second) in zip(names or layer_names(len(sources)), sources, strict=True):
        kind = (
            PointSurface
            if np.shape(first) == np.shape(second) and np.asarray(second).dtype.kind == "f"
            else TriangleSurface
        )
        surfaces.append(kind(scale * np.asarray(first, float), second, f"{name} surface"))
    return Layers(tuple(surfaces), (unit or "m",) * len(surfaces))
