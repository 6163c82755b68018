"""A head of nested layers."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, Indices, as_finite, as_positive, dots, set_fields, unit
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.base.limits import MAX_HEAD_RADIUS, MAX_LAYERS, check_limit
from mfs_eeg.geometry.sphere import Sphere
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.geometry.triangle_surface import TriangleSurface
from mfs_eeg.head.conductivity import Conductivity, Fontanel, sampled
from mfs_eeg.head.magnitudes import (
    unit_hint,
    warn_if_millisiemens,
    warn_if_tiny,
    warn_of_conductivities,
)
from mfs_eeg.head.nesting import check_nested

_USUAL_RADIUS, _USUAL_CSF = 0.08, 0.002  # m
_USUAL_NAMES = {
    1: ("brain",),
    2: ("brain", "scalp"),
    3: ("brain", "skull", "scalp"),
    4: ("brain", "csf", "skull", "scalp"),
}


class Bounded(Protocol):
    """A head of any kind, as far as sensors and dipoles are concerned."""

    @property
    def brain(self) -> Surface: ...

    @property
    def scalp(self) -> Surface: ...


def layer_names(count: int) -> tuple[str, ...]:
    """Return the names that layers get when the user gives none."""
    return _USUAL_NAMES.get(count) or (
        "brain",
        *(f"layer{k}" for k in range(1, count - 1)),
        "scalp",
    )


@dataclass(frozen=True, eq=False, repr=False)
class Head:
    """Nested layers from the inside out: layer k lies between surfaces k - 1 and k.

    Build one with `Head.spheres` or `Head.from_surfaces`.

    Args:
        surfaces: each layer's outer surface.
        conductivities: one a layer, in S/m. For the FEM it may be a function from (n, 3) positions
            in m to (n,) values.
        names: one a layer. The default is brain, skull and scalp for three layers, and brain, csf,
            skull and scalp for four.
        fontanels: soft spots of the layer named "skull".
        source_units: the unit in which `from_surfaces` took each surface to be given.

    Example:
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> head
        <Head: brain (0.33 S/m), skull (0.04 S/m), scalp (0.33 S/m); radius 60 mm>
        >>> head.with_csf().names
        ('brain', 'csf', 'skull', 'scalp')
    """

    surfaces: tuple[Surface, ...]
    conductivities: tuple[Conductivity, ...]
    names: tuple[str, ...] = ()
    fontanels: tuple[Fontanel, ...] = ()
    source_units: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_types(
            self.surfaces, Surface, "surfaces", "Use Head.from_surfaces for files and arrays."
        )
        _check_types(self.fontanels, Fontanel, "fontanels", "Give a list of Fontanel objects.")
        count = len(self.surfaces)
        if not count:
            raise InputError("The head has no surface. Give at least one.")
        check_limit(count, MAX_LAYERS, "layers", "Merge layers of like conductivity.")
        names = tuple(self.names) or layer_names(count)
        if len(set(names)) != count or len(names) != count:
            raise InputError(f"Layer names are {listed(names)}; give {count} different ones.")
        set_fields(
            self,
            surfaces=tuple(self.surfaces),
            conductivities=_checked_conductivities(self.conductivities, names),
            names=names,
            fontanels=tuple(self.fontanels),
        )
        self._check_geometry()
        self._check_fontanels()
        constants = [value for value in self.conductivities if not callable(value)]
        if not callable(self.conductivities[-1]):
            warn_of_conductivities(constants, scalp=constants[-1])

    @classmethod
    def spheres(
        cls,
        radii: ArrayLike,
        conductivities: Sequence[Conductivity],
        *,
        centre: ArrayLike = (0.0, 0.0, 0.0),
        names: Sequence[str] = (),
        fontanels: Sequence[Fontanel] = (),
    ) -> "Head":
        """Build exact concentric spheres.

        Args:
            radii: (layers,) radii in m, from the inside out.
            conductivities: one a layer, in S/m: a number or a function of position.
            centre: the spheres' (3,) centre in m.
            names: one a layer; see `Head` for the default.
            fontanels: soft spots of the layer named "skull".

        Returns:
            A head that `SphereSeries` can solve exactly, if its layers are constant.
        """
        origin = as_finite(centre, "The coordinates of the centre", (3,))
        surfaces = tuple(
            Sphere(radius, origin) for radius in as_finite(radii, "Radii").ravel().tolist()
        )
        return cls(surfaces, _as_tuple(conductivities), tuple(names), _as_tuple(fontanels))

    @classmethod
    def from_surfaces(
        cls,
        surfaces: Sequence[Any] | str | os.PathLike[str],
        conductivities: Sequence[Conductivity] | None = None,
        *,
        unit: str | None = None,
        names: Sequence[str] = (),
        fontanels: Sequence[Fontanel] = (),
        trans: Any = None,
    ) -> "Head":
        """Build a head from closed surfaces in files or arrays.

        Surfaces keep their coordinates, unless their files declare different frames. Then they go
        into FreeSurfer's surface RAS, which is MNE's MRI frame.

        Args:
            surfaces: from the inside out, each a path, a `(vertices, faces)` pair of shapes (n, 3)
                and (m, 3), a `(points, normals)` pair of shapes (n, 3), or a `Surface`. One file may
                hold several, which are sorted by size. So are the dicts of `mne.read_bem_surfaces`
                and `mne.make_bem_model`, and those of a BEM solution.
            conductivities: one a layer, in S/m: a number or a function of position. None takes
                those of the file.
            unit: "m", "cm" or "mm". Without it arrays are in m, and a file's unit is the one that
                it declares or that its size suggests.
            names: one a layer; see `Head` for the default.
            fontanels: soft spots of the layer named "skull".
            trans: head to MRI, as an `mne.Transform`, a (4, 4) matrix or a file. It moves surfaces
                that declare the head frame into the MRI frame, and no others.

        Returns:
            The head, in m. Its `source_units` tell which units were taken.

        Example:
            >>> import mfs_eeg as mfs
            >>> vertices, faces = mfs.Head.spheres([0.1], [0.3]).scalp.triangulation()
            >>> in_mm = [(scale * vertices, faces) for scale in (800, 850, 900)]
            >>> mfs.Head.from_surfaces(in_mm, [0.3, 0.006, 0.3], unit="mm")
            <Head: brain (0.3 S/m), skull (0.006 S/m), scalp (0.3 S/m); radius 90 mm>
        """
        # The one import that points away from the model: this call accepts paths.
        from mfs_eeg.io.surfaces.layers import read_layers

        layers = read_layers(surfaces, unit, names, trans)
        chosen = layers.conductivities if conductivities is None else conductivities
        if chosen is None:
            raise InputError("The surfaces come with no conductivities. Give one a layer, in S/m.")
        return cls(
            layers.surfaces, _as_tuple(chosen), tuple(names), _as_tuple(fontanels), layers.units
        )

    def __repr__(self) -> str:
        layers = (
            f"{name} ({'varying' if callable(value) else f'{value:g} S/m'})"
            for name, value in zip(self.names, self.conductivities, strict=True)
        )
        fontanels = f", {len(self.fontanels)} fontanel(s)" if self.fontanels else ""
        return f"<Head: {', '.join(layers)}{fontanels}; radius {1e3 * self.scalp.radius:.0f} mm>"

    @property
    def brain(self) -> Surface:
        """The innermost surface."""
        return self.surfaces[0]

    @property
    def scalp(self) -> Surface:
        """The outermost surface."""
        return self.surfaces[-1]

    def with_csf(self, thickness: float = 0.002, conductivity: float = 1.8) -> "Head":
        """Add a layer named "csf" inside the innermost surface. It takes its room from the brain.

        Args:
            thickness: of the new layer, in m.
            conductivity: of the new layer, in S/m.

        Returns:
            A new head with one more layer.
        """
        depth = as_positive(thickness, "The thickness of the CSF")
        if depth >= self.brain.radius:
            raise InputError(
                f"The thickness of the CSF is {depth:g} m, which leaves no brain. "
                + unit_hint(depth, _USUAL_CSF)
            )
        if not callable(conductivity):
            what = "The conductivity of the csf"
            warn_if_millisiemens(as_positive(conductivity, what), what)
        brain = _shrunk(self.brain, depth)
        return Head(
            (brain, *self.surfaces),
            (self.conductivities[0], conductivity, *self.conductivities[1:]),
            (self.names[0], "csf", *self.names[1:]),
            self.fontanels,
        )

    def layer_index(self, layer: int | str) -> int:
        """Return the index of a layer given by name or index."""
        if isinstance(layer, str) and layer in self.names:
            return self.names.index(layer)
        if isinstance(layer, int | np.integer) and -len(self.names) <= layer < len(self.names):
            return int(layer) % len(self.names)
        raise InputError(f"The head has no layer {layer!r}. Choose from {listed(self.names)}.")

    def layers_of(self, points: Array) -> Indices:
        """Return the layer that holds each point; the number of layers stands for outside."""
        layers, rest = np.full(len(points), len(self.surfaces)), np.arange(len(points))
        for index, surface in enumerate(self.surfaces):
            if len(rest):
                inside = surface.contains(points[rest])
                layers[rest[inside]], rest = index, rest[~inside]
        return layers

    def conductivity_at(self, points: Array, layer: int) -> Array:
        """Return the conductivity within one layer, fontanels included.

        Args:
            points: an (n, 3) array of positions in m, which are taken to lie in that layer.
            layer: the layer's index, 0 for the innermost.

        Returns:
            (n,) conductivities in S/m.
        """
        given, name = self.conductivities[layer], self.names[layer]
        values = sampled(given, points, name)
        for fontanel in self.fontanels if name == "skull" else ():
            weight = fontanel.profile(points, self.surfaces[layer])
            values = values + (fontanel.conductivity - values) * weight
        return values

    def constant_conductivities(self, solver: str) -> Array:
        """Return one conductivity a layer, or refuse on behalf of a solver that needs that."""
        if self.fontanels or any(callable(value) for value in self.conductivities):
            cause = "a fontanel" if self.fontanels else "a conductivity that varies within a layer"
            raise InputError(
                f"{solver} needs one conductivity a layer, but this head has {cause}. "
                "Use fem_reference.Hybrid (--solver hybrid) or fem_reference.FEM (--solver fem)."
            )
        return np.array(self.conductivities, dtype=float)

    def _check_geometry(self) -> None:
        largest = max(surface.radius for surface in self.surfaces)
        if largest > MAX_HEAD_RADIUS:
            raise InputError(
                f"The head's radius is {largest:.3g} m. {unit_hint(largest, _USUAL_RADIUS)} "
                "Head.from_surfaces also takes unit='mm' or unit='cm'."
            )
        warn_if_tiny(largest, "The head")
        for k in range(1, len(self.surfaces)):
            check_nested(self.surfaces[k - 1], self.surfaces[k], self.names[k - 1], self.names[k])

    def _check_fontanels(self) -> None:
        if self.fontanels and "skull" not in self.names:
            raise InputError(
                f"A fontanel needs a layer named 'skull'; the layers are {listed(self.names)}. "
                "Name them with names=."
            )
        for fontanel in self.fontanels:
            fontanel.check_on(self.surfaces[self.layer_index("skull")])


def _shrunk(surface: Surface, depth: float) -> Surface:
    if isinstance(surface, Sphere):
        return Sphere(surface.radius - depth, surface.centre)
    vertices, faces = surface.triangulation()
    # Along rays from the centre the surface cannot fold, as it does along the normals of a crease.
    rays = unit(vertices - surface.centre)
    slant = np.maximum(dots(rays, surface.project(vertices)[1]), 0.7)
    return TriangleSurface(
        vertices - (depth / slant)[:, None] * rays, faces, "brain surface under the CSF"
    )


def _check_types(values: Any, kind: type, what: str, remedy: str) -> None:
    if isinstance(values, kind):
        raise InputError(f"The head's {what} are one {kind.__name__}. Put it in a list.")
    for value in _as_tuple(values):
        if not isinstance(value, kind):
            raise InputError(f"The head's {what} hold a {type(value).__name__}. {remedy}")


def _as_tuple(values: Any) -> tuple[Any, ...]:
    if isinstance(values, Mapping):
        raise InputError(f"The head is given {values!r}. Give a list, from the inside out.")
    return tuple(values) if np.iterable(values) else (values,)


def _checked_conductivities(given: Any, names: tuple[str, ...]) -> tuple[Conductivity, ...]:
    values = _as_tuple(given)
    if len(values) != len(names):
        raise InputError(
            f"The head has {len(names)} layers but {len(values)} conductivities. "
            "Give one a layer, from the inside out."
        )
    return tuple(
        value if callable(value) else as_positive(value, f"The conductivity of the {name}")
        for name, value in zip(names, values, strict=True)
    )
