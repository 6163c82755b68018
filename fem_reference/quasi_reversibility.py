"""Cortical mapping by mixed quasi-reversibility (Darbas et al., section 3).

Outside the brain, u minimises delta |grad u|^2 + |residual of the equation|^2 + eta^2 |u - f|^2,
the last over the measured part of the scalp. That is the paper's (18), and (17) for infinite eta.
Here eta is called `relaxation`, to keep it apart from the offset of the MFS's centres.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, csr_array, vstack

from fem_reference.assembly import interpolation, stiffness, surface_mass
from fem_reference.conductor import Conductor
from fem_reference.sparse_solvers import Factored, dissection_order
from mfs_eeg import CauchyData
from mfs_eeg.base.arrays import (
    Array,
    Indices,
    Mask,
    as_finite,
    as_positive,
    lengths,
    tangents,
    unit,
)
from mfs_eeg.base.errors import InputError
from mfs_eeg.base.limits import MAX_QR_NODES, check_limit
from mfs_eeg.solver_kit import CorticalMap, Quadrature, area_vectors

# The equation's residual scales with the conductivity, so delta follows the least one squared.
_DELTA_SHARES = (1e-2, 1e-3, 1e-4)
_USUAL_SHARE = 1e-3
_LEAST_RIM_SHARE = 0.8  # of the brain's surface; white matter shows at the stem and the midline


class Shell:
    """The mesh outside the brain, and a `margin` of the brain, with its own numbering of nodes.

    The margin is a share of the brain's radius. It says that no source lies that shallow, which
    keeps noise at the scale of the mesh out of the normal derivative.
    """

    def __init__(self, conductor: Conductor, brain: Mask, margin: float) -> None:
        mesh = conductor.mesh
        if brain.all():
            raise InputError(
                "Quasi-reversibility needs a layer around the brain. Add one, or use MFS."
            )
        (cortex, inner), (self.scalp, outer) = mesh.boundary_of(brain), mesh.outside
        self.brain_conductivity = _rim_conductivity(conductor, brain, inner)
        within = brain.copy()
        within[~brain] = cortex.contains(mesh.centroids[~brain])  # such as ventricles
        if not 0 <= margin <= 0.5:
            raise InputError(
                f"margin is {margin}; give a share of the brain's radius from 0 to 0.5."
            )
        reach = margin * cortex.radius
        shallow = cortex.distance(mesh.nodes, 2 * reach + 1e-12) <= reach
        domain = ~within | (shallow[mesh.elements].all(axis=1) & (margin > 0))
        numbers = np.unique(mesh.elements[domain])
        check_limit(len(numbers), MAX_QR_NODES, "nodes outside the brain", "Lower accuracy.")
        self.points = mesh.nodes[numbers]
        self.inner, self.outer = np.searchsorted(numbers, inner), np.searchsorted(numbers, outer)
        self._inner_rim = np.isin(numbers, mesh.elements[~domain])
        sigma = conductor.conductivity
        self.least_conductivity = float(sigma[domain].min())
        self.operator, self.energy, self._outer_operator = (
            stiffness(mesh, values)[numbers][:, numbers]
            for values in (sigma * domain, 1.0 * domain, sigma * ~within)
        )
        vectors = np.zeros_like(cortex.vertices)
        np.add.at(vectors, cortex.faces, area_vectors(cortex.vertices[cortex.faces])[:, None] / 3)
        self.rule = Quadrature(cortex.vertices, unit(vectors), lengths(vectors))

    def factored(self, delta: float, penalty: csr_array, free: Mask, tested: Mask) -> Factored:
        """Factor the mixed matrix, for u at the `free` nodes and the multiplier at the `tested`."""
        coupling = self.operator[tested][:, free]
        matrix = block_array(
            [
                [(delta * self.energy + penalty)[free][:, free], coupling.T],
                [coupling, -self.energy[tested][:, tested]],
            ],
            format="csr",
        )
        rank = np.argsort(dissection_order(self.energy, self.points))
        # At each node the multiplier goes first: its pivot is large, and lifts the other.
        return Factored(matrix, np.argsort(np.r_[2 * rank[free] + 1, 2 * rank[tested]]))

    def tested(self, measured: Mask, insulated: bool) -> Mask:
        """Tell where the equation is imposed: off the inner rim, and on the scalp where it is insulated."""
        tested = np.ones(len(self.points), bool)
        tested[self.outer] = measured | insulated
        tested[self._inner_rim] = False
        return tested

    def cauchy_fields(self, potentials: Array) -> tuple[Array, Array]:
        """Return (cortex, n) potentials and normal derivatives for (n, nodes) solutions.

        What the weak form leaves over at a node of the cortex is the current through its share.
        """
        current = -(self._outer_operator[self.inner] @ potentials.T) / self.rule.areas[:, None]
        return potentials[:, self.inner].T, current / self.brain_conductivity

    def default_delta(self, share: float = _USUAL_SHARE) -> float:
        """Return a delta in (S/m)^2 that suits these conductivities."""
        return share * self.least_conductivity**2


class PatchMapping:
    """Quasi-reversibility from the mean potentials of electrode patches; see `FEM.patch_mapping`.

    The matrix is factored without the data term, which a small dense system then adds. So the
    relaxation can change from sample to sample, or be chosen from the data, at no cost.
    """

    def __init__(
        self,
        shell: Shell,
        electrodes: Array,
        delta: float | str | None,
        radius: float,
        insulated: bool,
    ) -> None:
        self._shell, self._area = shell, np.pi * as_positive(radius, "The patches' radius") ** 2
        self._means = _patch_means(shell, electrodes, radius)
        self._tested = shell.tested(self._means[:, shell.outer].sum(axis=0) > 0, insulated)
        if delta == "gcv":
            deltas = [shell.default_delta(share) for share in _DELTA_SHARES]
        else:
            deltas = [shell.default_delta() if delta is None else as_positive(delta, "delta")]
        self.maps = {value: self._prepared(value) for value in deltas}

    def __call__(
        self,
        data: ArrayLike,
        *,
        relaxation: float | None = None,
        noise: float | None = None,
        whitener: ArrayLike | None = None,
    ) -> CauchyData:
        """Carry one sample of electrode values to the brain's surface.

        Args:
            data: (electrodes,) potentials in V, in any reference.
            relaxation: the weight of the data, in S/m^1.5. Infinity imposes them exactly, and None
                chooses it from the data.
            noise: the standard deviation of the fitted values: in V without a whitener. None
                chooses by GCV.
            whitener: a (rank, electrodes) matrix. Only `whitener @ data` is fitted.

        Returns:
            The potential, of zero mean, and its normal derivative at the nodes of that surface.
        """
        delta, chosen = self.parameters(data, noise=noise, whitener=whitener)
        if relaxation != np.inf:
            chosen = as_positive(chosen if relaxation is None else relaxation, "The relaxation")
        shift = 0.0 if relaxation == np.inf else 1 / (chosen**2 * self._area)
        mapping = self.maps[delta]
        return mapping(data, noise, whitener, max(shift / mapping.largest(whitener), 1e-14))

    def parameters(
        self, data: ArrayLike, *, noise: float | None = None, whitener: ArrayLike | None = None
    ) -> tuple[float, float]:
        """Choose the regularisation that one sample calls for.

        Args:
            data: (electrodes,) potentials in V, in any reference.
            noise: the standard deviation of the fitted values: in V without a whitener. None
                chooses by GCV.
            whitener: a (rank, electrodes) matrix. Only `whitener @ data` is fitted.

        Returns:
            The delta in (S/m)^2, and the relaxation, which without a whitener is in S/m^1.5.
        """
        choices = {
            delta: mapping.choose(data, noise, whitener) for delta, mapping in self.maps.items()
        }
        delta = min(choices, key=lambda value: choices[value][1])
        return delta, float(
            (choices[delta][0] * self.maps[delta].largest(whitener) * self._area) ** -0.5
        )

    def _prepared(self, delta: float) -> CorticalMap:
        shell, count = self._shell, len(self._shell.points)
        # The constant is free. Grounding a node fixes it, and does not touch loads that sum to zero.
        ground = csr_array(([delta * shell.energy[0, 0]], ([0], [0])), shape=(count, count))
        factors = shell.factored(delta, ground, np.ones(count, bool), self._tested)
        loads = np.pad(self._means.toarray(), ((0, 0), (0, self._tested.sum())))
        fields = factors.solve(loads - loads.mean(axis=0))[:, :count]
        kernel = self._means @ fields.T
        kernel -= kernel.mean(axis=0)
        return CorticalMap(
            kernel, shell.rule, *shell.cauchy_fields(fields), shell.brain_conductivity
        )


class RegionMapping:
    """Quasi-reversibility from the potential on a part of the scalp; see `FEM.region_mapping`.

    Attributes:
        points: the (n, 3) scalp nodes of that part in m, at which data are to be given.
    """

    def __init__(
        self, shell: Shell, region: Mask, delta: float | None, relaxation: float, insulated: bool
    ) -> None:
        faces = shell.scalp.faces[region[shell.scalp.faces].all(axis=1)]
        if not len(faces):
            raise InputError(
                "The region holds no triangle of the scalp. Give a larger one, in metres."
            )
        measured = np.isin(np.arange(len(region)), faces)
        self._shell, self._nodes, self.points = (
            shell,
            shell.outer[measured],
            shell.scalp.vertices[measured],
        )
        self.delta = shell.default_delta() if delta is None else as_positive(delta, "delta")
        self._tested, self._free = (
            shell.tested(measured, insulated),
            np.ones(len(shell.points), bool),
        )
        mass = surface_mass(shell.points, shell.outer[faces])
        if relaxation == np.inf:
            self._free[self._nodes] = False
            penalty = 0 * mass
            self._lifting = -vstack(
                [self.delta * shell.energy[self._free], shell.operator[self._tested]]
            )
        else:
            penalty = as_positive(relaxation, "The relaxation") ** 2 * mass
            self._lifting = vstack([penalty, 0 * shell.operator[self._tested]])
        self._lifting = self._lifting.tocsc()[:, self._nodes]
        self._factors = shell.factored(self.delta, penalty, self._free, self._tested)

    def __call__(self, data: ArrayLike) -> CauchyData:
        """Carry the potential on the region to the brain's surface.

        Args:
            data: (n,) potentials at `points` in V, in any reference.

        Returns:
            The potential, of zero mean, and its normal derivative at the nodes of that surface.
        """
        shell, values = self._shell, as_finite(data, "The scalp potentials", (len(self.points),))
        field = np.zeros(len(shell.points))
        field[self._nodes] = values
        field[self._free] = self._factors.solve((self._lifting @ values)[None])[
            0, : self._free.sum()
        ]
        potential, derivative = (part[:, 0] for part in shell.cauchy_fields(field[None]))
        rule = shell.rule
        potential = potential - np.average(potential, weights=rule.areas)
        return CauchyData(
            rule.points, rule.normals, rule.areas, potential, derivative, shell.brain_conductivity
        )


def _rim_conductivity(conductor: Conductor, brain: Mask, rim_nodes: Indices) -> float:
    """Return the conductivity just under the brain's surface, which turns current into slope."""
    mesh = conductor.mesh
    in_brain = np.append(brain, False)[mesh.face_elements]
    on_rim = (in_brain.sum(axis=1) == 1) & np.isin(mesh.faces, rim_nodes).all(axis=1)
    values = conductor.conductivity[mesh.face_elements[on_rim][in_brain[on_rim]]]
    areas = lengths(area_vectors(mesh.nodes[mesh.faces[on_rim]]))
    order = np.argsort(values)
    median = values[order][np.searchsorted(np.cumsum(areas[order]), areas.sum() / 2)]
    share = areas[np.isclose(values, median, rtol=1e-9, atol=0)].sum() / areas.sum()
    if share < _LEAST_RIM_SHARE:
        raise InputError(
            f"The brain's conductivity varies along its surface, from {values.min():g} to "
            f"{values.max():g} S/m, and Cauchy data need one value there. Make its outermost "
            "tissue constant, or count the CSF around it as brain."
        )
    return float(median)


def _patch_means(shell: Shell, electrodes: Array, radius: float) -> csr_array:
    """Return the matrix of means over discs of the scalp, by a six-point rule on each."""
    scalp, angles = shell.scalp, np.pi / 3 * np.arange(6)
    centres, normals = scalp.project(electrodes)
    ring = radius / np.sqrt(2) * np.column_stack([np.cos(angles), np.sin(angles)])
    faces, weights = scalp.locate(
        (centres[:, None] + ring @ np.stack(tangents(normals), axis=1)).reshape(-1, 3)
    )
    cells = shell.outer[scalp.faces[faces]].reshape(len(electrodes), -1)
    return interpolation(cells, weights.reshape(cells.shape) / len(ring), len(shell.points))
