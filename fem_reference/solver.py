"""The FEM as a forward model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fem_reference.conductivity import (
    Direction,
    element_changes,
    element_conductivities,
    tissue_conductivity,
    with_tissue_conductivities,
)
from fem_reference.conductor import Conductor
from fem_reference.field import MeshField
from fem_reference.mapping.domains import cut_out, on_rays
from fem_reference.mapping.patches import PatchMapping
from fem_reference.mapping.rays import patch_rays, region_rays
from fem_reference.mapping.region import RegionMapping
from fem_reference.mapping.shell import Shell
from fem_reference.mesh.head import MeshHead
from fem_reference.mesh.mesher import Mesher
from fem_reference.mesh.tetrahedra import Mesh
from fem_reference.solution import MeshSolution
from fem_reference.unresolved import warn_if_unresolved
from mfs_eeg import Dipoles, Electrodes, Head, Surface
from mfs_eeg.base.arrays import Array, Mask, as_count, as_positive
from mfs_eeg.base.errors import InputError
from mfs_eeg.forward.cortical_map import CorticalMap
from mfs_eeg.forward.solution import Solution
from mfs_eeg.forward.solver import Solver, layered
from mfs_eeg.head.dipoles import as_dipoles
from mfs_eeg.head.variation import Tissue
from mfs_eeg.sensors.sets import Sensors

# A tissue counts as fluid if it conducts this many times as well as the brain. CSF conducts five
# times as well, and the scalp less than twice.
_FLUID = 3.0
# Cortical mapping takes this outer share of the brain's radius to be free of sources.
_MARGIN = 0.125


class FEM(Solver):
    """P1 finite elements with the subtraction approach (Azizollahi et al.).

    It solves div(sigma grad u) = div J, with no current through the scalp, for a conductivity that
    may vary from element to element. u = u0 + w, where u0 is the dipole's potential in free space
    of the conductivity sigma0 around it, and div(sigma grad w) = -div((sigma - sigma0) grad u0).
    The solves for the electrodes are done at the first call of `leadfield` or `potentials`.
    `source_errors` solves a second mesh: a coarser one for a `Head`, a finer one for a `MeshHead`.

    Args:
        head: a `Head`, which is meshed, or a `MeshHead`, which is used as it is.
        electrodes: two or more; or None, for MEG, contacts or `solve` alone.
        accuracy: multiplies the number of nodes for a `Head`, about 100,000 by default. The error
            falls with its power 2/3.
        mesher: for a `Head`: "radial" for spheres and star-shaped surfaces, "tetgen" for any,
            "auto" for the first that serves.
        max_distance: how far from the scalp an electrode may lie, in m. None is 16% of the
            scalp's radius.
        max_iterations: of each solve by conjugate gradients.

    Warns:
        AccuracyWarning: if a source lies nearer to an interface than the mesh resolves, or a
            conductivity varies with depth more finely than the mesh can follow.

    Example:
        >>> from fem_reference import FEM
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> cap = mfs.Electrodes.on_sphere(32, 0.060, coverage=0.6)
        >>> dipole = mfs.Dipoles([0, 0, 0.01], [0, 0, 1e-8])
        >>> volts = FEM(head, cap, accuracy=0.03).potentials(dipole)
        >>> mfs.rdm(volts, mfs.SphereSeries(head, cap).potentials(dipole)).item() < 0.05
        True
    """

    head: Head | MeshHead

    def __init__(
        self,
        head: Head | MeshHead,
        electrodes: Electrodes | None = None,
        *,
        accuracy: float = 1.0,
        mesher: str = "auto",
        max_distance: float | None = None,
        max_iterations: int = 500,
    ) -> None:
        if not isinstance(head, MeshHead):
            layered(head, "FEM").refuse_tissues("FEM")
        super().__init__(head, electrodes, max_distance)
        self._accuracy = as_positive(accuracy, "accuracy")
        self._max_iterations = as_count(max_iterations, "max_iterations", 10**6)
        self._options = {"accuracy": accuracy, "mesher": mesher, "max_iterations": max_iterations}
        self._mesher = Mesher(head, self._accuracy, mesher, self._sites())
        self._update_conductivities()
        if any(map(callable, _given_values(head))):
            warn_if_unresolved(head, self.mesh, self.conductivity)

    @property
    def mesh(self) -> Mesh:
        """The `Mesh` in use. For a `Head` its labels are the layers' indices."""
        return self._mesher.mesh

    @cached_property
    def conductivity(self) -> Array:
        """The (elements,) mean conductivities in S/m."""
        return element_conductivities(self.head, self.mesh)

    @property
    def unknowns(self) -> int:
        """The number of the mesh's nodes, each of which has one unknown potential."""
        return len(self.mesh.nodes)

    def __repr__(self) -> str:
        return f"<FEM: {len(self.mesh.nodes)} nodes, {len(self.mesh.elements)} tetrahedra>"

    @property
    def settings(self) -> dict[str, object]:
        """What is stored with a lead field about its solver."""
        return {"solver": "fem", "accuracy": self._accuracy, "nodes": len(self.mesh.nodes)}

    def solve(self, dipoles: Dipoles) -> MeshField:
        """Solve for the field of some dipoles throughout the head, at the cost of one solve.

        Args:
            dipoles: sources that act together, each where the conductivity is locally constant.

        Returns:
            A field with the methods `potential`, `current` and `regular_gradient`.
        """
        as_dipoles(dipoles)
        self._conductor.warn_if_unresolved(dipoles.positions, np.ones(len(dipoles), bool))
        return self._referenced(MeshField.of(self._conductor, dipoles))

    def sensitivity(self, dipoles: Dipoles, direction: Direction) -> Array:
        """Return the derivative of `potentials` along a change of conductivity.

        That is du/dt at t = 0, for the conductivity sigma + t * direction.

        Args:
            dipoles: sources, each where the conductivity and its change are locally constant.
            direction: a layer or tissue by name or number, (elements,) weights, or a function from
                (n, 3) positions in m to (n,) weights. For a `Head` also (layers,) weights, or
                "fontanel" for the conductivity of its fontanels.

        Returns:
            (electrodes,) derivatives in V/(S/m).
        """
        return self.sensitivity_field(dipoles, direction).potential(self.electrodes.positions)

    def sensitivity_field(self, dipoles: Dipoles, direction: Direction) -> MeshField:
        """Return the derivative of the potential throughout the head.

        Args:
            dipoles: sources, each where the conductivity and its change are locally constant.
            direction: the change of conductivity, as for `sensitivity`.

        Returns:
            A field like that of `solve`, whose `potential` is the derivative in V/(S/m).
        """
        changes = element_changes(self.head, self.mesh, direction)
        return self._referenced(self.solve(dipoles).derivative(changes))

    def patch_mapping(
        self,
        *,
        delta: float | str | None = None,
        radius: float | None = None,
        insulated: bool = True,
        margin: float = _MARGIN,
    ) -> PatchMapping:
        """Prepare quasi-reversibility from the electrodes, with more control than `cortical_map`.

        Outside the brain, u minimises delta |grad u|^2 + |residual of div(sigma grad u)|^2 +
        relaxation^2 |u - data|^2, the last for the mean of u over each electrode's patch.

        Args:
            delta: in (S/m)^2. None is a thousandth of the least conductivity squared; "gcv"
                prepares three values and chooses among them for each sample.
            radius: of the electrode patches, in m; the mesh of a `Head` follows their rims. None
                is 3% of the scalp's radius.
            insulated: use that no current leaves the scalp anywhere. Darbas et al. use it only
                where they measure: False takes that to be the scalp under the cap or, given a
                `radius`, the patches.
            margin: the outer share of the brain's radius that is taken to be free of sources, from
                0, as in Darbas et al., to 0.5.

        Returns:
            A call that maps (electrodes,) potentials to `CauchyData`. Its `parameters` tells which
            delta and relaxation a sample gets.
        """
        radius = None if radius is None else as_positive(radius, "The patches' radius")
        sites = self.electrodes.positions
        shell = self._shell(partial(patch_rays, electrodes=sites, radius=radius), margin)
        return PatchMapping(shell, sites, delta, radius, insulated)

    def region_mapping(
        self,
        region: Callable[[Array], Mask],
        *,
        delta: float | None = None,
        relaxation: float = np.inf,
        insulated: bool = True,
        margin: float = _MARGIN,
    ) -> RegionMapping:
        """Prepare quasi-reversibility from the potential on a whole region of the scalp.

        The functional is that of `patch_mapping`, with the data term integrated over the region.

        Args:
            region: a function from (n, 3) points of the scalp in m to (n,) booleans, true where the
                potential is known.
            delta: in (S/m)^2. None is a thousandth of the least conductivity squared.
            relaxation: the weight of the data, in S/m^1.5. Infinity imposes them exactly.
            insulated: use that no current leaves the scalp anywhere, not only in the region.
            margin: the outer share of the brain's radius that is taken to be free of sources, from
                0 to 0.5.

        Returns:
            A call that maps the potentials at its own `points` to `CauchyData`.
        """
        if not callable(region):
            raise InputError(
                f"The region is a {type(region).__name__}. Give a function from (n, 3) points of "
                "the scalp to (n,) booleans."
            )

        def chosen(points: Array) -> Mask:
            inside = np.asarray(region(points), bool)
            if inside.shape != (len(points),):
                raise InputError(
                    f"The region returns shape {inside.shape} for {len(points)} points. Return "
                    "one boolean a point."
                )
            return inside

        shell = self._shell(partial(region_rays, region=chosen), margin)
        return RegionMapping(shell, chosen(shell.scalp.vertices), delta, relaxation, insulated)

    def conductivity_of(self, tissue: Tissue) -> float:
        if isinstance(self.head, MeshHead):
            return tissue_conductivity(self.head, self.conductivity, tissue)
        return super().conductivity_of(tissue)

    def head_with(self, conductivities: Mapping[Tissue, float]) -> Head | MeshHead:
        if isinstance(self.head, MeshHead):
            return with_tissue_conductivities(self.head, conductivities)
        return super().head_with(conductivities)

    def same_tissue(self, first: Tissue, second: Tissue) -> bool:
        if isinstance(self.head, MeshHead):
            return set(self.head.labels_of(first)) == set(self.head.labels_of(second))
        return super().same_tissue(first, second)

    def finish_solving(self) -> None:
        if self.has_electrodes:
            solution = self.solution(self.electrodes)
            assert isinstance(solution, MeshSolution)
            solution.finish()

    def _sites(self) -> Array | None:
        return None if self._placed is None else self.electrodes.positions

    def _solve_for(self, sensors: Sensors) -> Solution:
        return MeshSolution(self.head, sensors, self._conductor, self._mesher)

    def _update_conductivities(self) -> None:
        """Evaluate conductivities that are functions now, so that a bad one is refused at once."""
        if any(map(callable, _given_values(self.head))):
            self.conductivity = element_conductivities(self.head, self.mesh)

    @cached_property
    def _conductor(self) -> Conductor:
        return Conductor(self.mesh, self.conductivity, self._max_iterations)

    @cached_property
    def _cortical_map(self) -> CorticalMap:
        return next(iter(self.patch_mapping().maps.values()))

    def _shell(self, rays: Callable[[Surface, Array, float], Array], margin: float) -> Shell:
        """Return the domain of quasi-reversibility: a new mesh on `rays`, or a part of this one."""
        head, centre = self.head, self._mesher.centre
        if isinstance(head, MeshHead):
            return Shell(cut_out(self.mesh, self.conductivity, head.brain_elements(), margin))
        if centre is None:
            return Shell(cut_out(self.mesh, self.conductivity, self.mesh.labels == 0, margin))
        directions = rays(head.scalp, centre, self._accuracy)
        return Shell(on_rays(head, centre, directions, self._accuracy ** (1 / 3), margin))

    def _in_fluid(self, points: Array) -> Mask:
        if not isinstance(self.head, MeshHead):
            return super()._in_fluid(points)
        elements = self.mesh.locate(points)[0]
        of_brain = np.median(self.conductivity[self.head.brain_elements()])
        return (elements >= 0) & (self.conductivity[elements] > _FLUID * of_brain)

    def _referenced(self, field: MeshField) -> MeshField:
        """Subtract a field's mean over the electrodes, or over the scalp if there are none."""
        sites = self.head.scalp.nodes if self._placed is None else self.electrodes.positions
        return replace(field, regular=field.regular - field.potential(sites).mean())


def _given_values(head: Head | MeshHead) -> Iterable[object]:
    given = head.conductivities
    return given.values() if isinstance(given, Mapping) else given if isinstance(head, Head) else ()
