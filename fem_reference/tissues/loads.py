"""The load with which the tissues disturb the fields v of the closed head.

The change w solves A w = -(A - A0) v, where A and A0 are the stiffness matrices with the tissues and
without them. That would need v throughout the brain. So at the nodes deep within the inner skull,
marked by chi = 1, the unknown is the whole field instead: t = w + chi v. Since v is harmonic there,
chi A0 v = 0, and

    A t = -(A - A0) v + A chi v - chi A0 v.

This load vanishes in every cell whose corners are all deep. So v is needed only in a thin lining of
the skull, and in the cells that tissues or openings change outside it.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fem_reference.tissues.cells import FULL
from fem_reference.tissues.element import LINKS, UNIFORM
from fem_reference.tissues.grid import Grid
from fem_reference.tissues.laminates import Laminates, across_sheets, outer_products
from fem_reference.tissues.lanes import LANES, load, spread, store
from fem_reference.tissues.multigrid import vector
from fem_reference.tissues.rows import CORNERS, Rows
from mfs_eeg.base.arrays import Array, Indices, Mask, chunks
from mfs_eeg.base.compiled import compiled
from mfs_eeg.forward.biot_savart import free_space_leadfield
from mfs_eeg.mfs.loads.reciprocal import LayeredFields
from mfs_eeg.sensors.coils import Coils

_CHUNK = 8192
_OPENED = 3.0  # A cell of the inner skull is an opening if it passes so many times the current.
_PROBES = 300  # A field's mean size is taken from about so many nodes.


class Patch(NamedTuple):
    """Some cells by their `numbers`, their corners' `indices`, and each cell's 8 `slots` in those."""

    numbers: Indices
    indices: Indices
    slots: Indices

    @classmethod
    def of(cls, rows: Rows, chosen: Mask) -> "Patch":
        """Collect the cells that are `chosen` by their numbers."""
        corners, used = rows.corners(rows.indices(chosen)), np.zeros(rows.size, bool)
        used[corners] = True
        return cls(np.flatnonzero(chosen), rows.indices(used), (np.cumsum(used) - 1)[corners])

    def currents(self, conductances: Array, potentials: Array) -> Array:
        """Multiply potentials at the corners by the matrix of these cells."""
        result = np.zeros_like(potentials)
        _add_currents(conductances, potentials, self.slots, result, self.slots)
        return result


class ChangeProblems:
    """The problems for the changes of some `fields` of the closed head.

    `closed` has that head's conductivity in each of the grid's layers.
    """

    def __init__(self, grid: Grid, closed: Array, fields: LayeredFields) -> None:
        self.grid, self._fields, cells = grid, fields, grid.cells
        self._closed = Laminates(cells.layers, cells.normals, closed)
        deep, self._changed_outside = grid.deep_nodes(), grid.changed_outside()
        # Where bone still lines the skull, the cell belongs to the lining, whatever else it holds.
        both = np.flatnonzero(self._changed_outside & (grid.inner > 0))
        new, old = self._across_sheets(both)
        self._changed_outside[both] = new > _OPENED * old
        buried = np.zeros(cells.rows.size, bool)
        buried[cells.rows.numbers(np.argwhere(ndimage.minimum_filter(deep, 2, origin=-1)))] = True
        self.lining = lining = Patch.of(cells.rows, (grid.inner > 0) & ~buried)
        self.outer = Patch.of(cells.rows, self._changed_outside)
        self.is_deep = deep[tuple(lining.indices.T)][:, None].astype(np.float32)
        self._with_tissues, self._without_tissues, self._of_lining = self._conductances(
            lining.numbers
        )
        self._of_lining[self._changed_outside[lining.numbers]] = 0
        self._of_outer = self._contrast(self.outer.numbers)
        # Coils drive a current in every cell that differs from the closed head.
        is_driven = ((grid.inner > 0) | self._changed_outside) & (fields.coils is not None)
        self._driven = cells.rows.indices(is_driven)
        self._of_driven = self._contrast(np.flatnonzero(is_driven))

        zones = grid.where.zones_on(cells.nodes)[tuple(self.outer.indices.T)].astype(int)
        self._outer_layers = np.clip(zones - grid.where.inner_skull, 0, len(fields.layers) - 1)
        inner = cells.rows.indices(grid.inner == FULL)
        self._probes = cells.places(inner[:: len(inner) // _PROBES + 1] + 0.5)
        self._energy_per_square = closed[0] * len(inner) * cells.nodes.step**2

    def __len__(self) -> int:
        return len(self._fields)

    def batch(self, part: slice) -> "_Batch":
        """Evaluate some sensors' fields where the load needs them."""
        fields, places = self._fields.select(part), self.grid.cells.places
        lining = fields.potential(0, places(self.lining.indices))
        offsets = lining.mean(axis=1, keepdims=True)  # A constant would only cost digits.
        outer = np.empty((len(fields), len(self.outer.indices)))
        for layer in np.unique(self._outer_layers):
            members = self._outer_layers == layer
            outer[:, members] = fields.potential(layer, places(self.outer.indices[members]))
        squares = (fields.leadfield(0, self._probes) ** 2).sum(axis=2).mean(axis=1)
        energies = _in_lanes(self._energy_per_square * squares, float)
        return _Batch(
            self, _in_lanes(lining - offsets), _in_lanes(outer - offsets), fields.coils, energies
        )

    def load(self, lining: Array, outer: Array, coils: Coils | None) -> Array:
        """Return the load of the potentials v at the corners of the two patches."""
        rows, chi = self.grid.cells.rows, self.is_deep
        result = vector(rows)
        result[rows.numbers(self.lining.indices)] = (
            self.lining.currents(self._with_tissues, chi * lining)
            - self.lining.currents(self._of_lining, lining)
            - self.lining.currents(self._without_tissues, lining) * chi
        )
        result[rows.numbers(self.outer.indices)] -= self.outer.currents(self._of_outer, outer)
        if coils is not None:
            self._add_vector_potential(result, coils)
        return result

    def _contrast(self, numbers: Indices) -> Array:
        """Return the (cells, 28) conductances that stand for A - A0."""
        result = np.empty((len(numbers), len(LINKS)), np.float32)
        for part in chunks(len(numbers), _CHUNK):
            result[part] = self._of_chunk(numbers[part])[2]
        return result

    def _conductances(self, numbers: Indices) -> Array:
        """Return the (3, cells, 28) conductances of A, of A0, and of their `_contrast`."""
        result = np.empty((3, len(numbers), len(LINKS)), np.float32)
        for part in chunks(len(numbers), _CHUNK):
            result[:, part] = self._of_chunk(numbers[part])
        return result

    def _of_chunk(self, numbers: Indices) -> tuple[Array, Array, Array]:
        """Return the `_conductances` of a few cells.

        In a cell that the inner skull cuts, v falls steeply through the bone, and the CSF beside it
        would seem to carry a current along that slope. So v is continued from the brain there, and
        its normal derivative is raised to what it is in the mean over the cell.
        """
        grid, inner = self.grid, self.grid.inner[numbers]
        with_tissues, without = (
            each.conductances(numbers) for each in (grid.laminates, self._closed)
        )
        contrast, factors = with_tissues - without, grid.skull_factors[numbers, None]
        is_cut = (inner > 0) & (inner < FULL) & ~self._changed_outside[numbers]
        (new, old), normals = (
            self._across_sheets(numbers[is_cut]),
            grid.cells.normals[numbers[is_cut]],
        )
        raised = (self._closed.sigma[0] / old - 1) * (new - old)
        contrast[is_cut] += raised[:, None] * outer_products(normals) @ UNIFORM
        return with_tissues * factors, without, contrast * factors

    def _across_sheets(self, numbers: Indices) -> tuple[Array, Array]:
        """Return n . sigma n of some cut cells, with the tissues and without them."""
        normals, tensors = self.grid.cells.normals[numbers], self.grid.tensors[numbers]
        return across_sheets(tensors, normals), across_sheets(
            self._closed.tensors(numbers), normals
        )

    def _add_vector_potential(self, result: Array, coils: Coils) -> None:
        """Add the load of the current (sigma - sigma0) A, which the coils drive in every cell."""
        cells, driven = self.grid.cells, self._driven
        for part in chunks(len(driven), _CHUNK):
            fields = _in_lanes(free_space_leadfield(coils, cells.places(driven[part] + 0.5)))
            # Within a cell, A is the gradient of the potential A . x.
            potentials = (-cells.nodes.step * CORNERS).astype(np.float32) @ fields
            slots = np.arange(8 * len(potentials)).reshape(-1, 8)
            contrast, targets = self._of_driven[part], cells.rows.corners(driven[part])
            _add_currents(contrast, potentials.reshape(-1, LANES), slots, result, targets)


class _Batch(NamedTuple):
    problems: ChangeProblems
    lining: Array
    outer: Array
    coils: Coils | None
    energies: Array

    def load(self) -> Array:
        return self.problems.load(self.lining, self.outer, self.coils)

    def complete(self, solution: Array) -> None:
        problems = self.problems
        nodes = problems.grid.cells.rows.numbers(problems.lining.indices)
        solution[nodes] += (1 - problems.is_deep) * self.lining


def _in_lanes(values: Array, precision: type = np.float32) -> Array:
    """Move the first axis, that of the sensors, to the end, and fill it up to `LANES` with zeros."""
    result: Array = np.zeros((*values.shape[1:], LANES), precision)
    result[..., : len(values)] = np.moveaxis(values, 0, -1)
    return result


@compiled
def _add_currents(
    conductances: Array, potentials: Array, slots: Indices, result: Array, targets: Indices
) -> None:
    """Add each cell's K v to the rows `targets` of the result, where v is in the rows `slots`."""
    for cell in range(len(slots)):
        for link in range(len(LINKS)):
            a, b = LINKS[link, 0], LINKS[link, 1]
            drop = load(potentials, slots[cell, a]) - load(potentials, slots[cell, b])
            current = spread(conductances[cell, link]) * drop
            store(result, targets[cell, a], load(result, targets[cell, a]) + current)
            store(result, targets[cell, b], load(result, targets[cell, b]) - current)
