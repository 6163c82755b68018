"""A head given as a labelled tetrahedral mesh, whose tissues need not be nested."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fem_reference.mesh.tetrahedra import Mesh
from mfs_eeg import Surface
from mfs_eeg.base.arrays import Array, Mask, as_finite, as_positive, set_fields
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.solver_kit import Conductivity


@dataclass(frozen=True, eq=False, repr=False)
class MeshHead:
    """A head for the `FEM`, given as a mesh whose tissues need not be nested.

    Args:
        mesh: labelled tetrahedra.
        conductivities: in S/m. A mapping from each label to a number or to a function from (n, 3)
            positions in m to (n,) values; or an (elements,) array.
        names: labels by name, as in {"skull": 2}. The inverse calls need a tissue named "brain";
            without one they take the tissue at the head's centre, if other tissues enclose it.

    Example:
        >>> from fem_reference import FEM, MeshHead
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> mesh = FEM(head, accuracy=0.01).mesh
        >>> meshed = MeshHead(mesh, {0: 0.33, 1: 0.01, 2: 0.33}, names={"brain": 0, "skull": 1})
        >>> round(meshed.brain.radius, 2)
        0.05
    """

    mesh: Mesh
    conductivities: Mapping[int, Conductivity] | Array
    names: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        present, given = set(np.unique(self.mesh.labels).tolist()), self.conductivities
        strangers = set(self.names.values()) - present
        if isinstance(given, Mapping):
            strangers |= set(given) - present
            if present - set(given):
                raise InputError(
                    f"The mesh has labels {listed(sorted(present - set(given)))} with no conductivity; "
                    f"those given are for {listed(given)}. Give one for each label."
                )
            given = {
                label: value
                if callable(value)
                else as_positive(value, f"The conductivity of label {label}")
                for label, value in given.items()
            }
        else:
            given = as_finite(given, "Conductivities of the elements", self.mesh.labels.shape)
            as_positive(given.min(), f"The conductivity of element {given.argmin()}")
        if strangers:
            raise InputError(
                f"Labels {listed(strangers)} are unknown: the mesh has {listed(sorted(present))}."
            )
        set_fields(self, conductivities=given, names=dict(self.names))

    def __repr__(self) -> str:
        return f"<MeshHead: {self.mesh}>"

    @property
    def scalp(self) -> Surface:
        """The outer surface of the mesh."""
        return self.mesh.outside[0]

    @cached_property
    def brain(self) -> Surface:
        """The outer surface of the brain's elements."""
        return self.mesh.boundary_of(self.brain_elements())[0]

    def label_of(self, tissue: int | str) -> int:
        """Return the label of a tissue given by name or label."""
        label = self.names.get(tissue) if isinstance(tissue, str) else tissue
        if label is None or not (self.mesh.labels == label).any():
            raise InputError(
                f"The mesh has no tissue {tissue!r}. Choose from "
                f"{listed([*self.names, *np.unique(self.mesh.labels)], 20)}."
            )
        return label

    def brain_elements(self) -> Mask:
        """Tell which elements are brain."""
        mesh = self.mesh
        if "brain" in self.names:
            return mesh.labels == self.names["brain"]
        central = mesh.labels == mesh.labels[mesh.locate(self.scalp.centre[None])[0][0]]
        if np.isin(mesh.elements[central], mesh.outside[1]).any():
            raise InputError(
                "The tissue at the mesh's centre reaches the scalp, so the brain is unknown. Give "
                "the brain a label of its own, and name it with names={'brain': label}."
            )
        return central
