"""The FEM's lead field for one kind of sensors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fem_reference.conductor import Conductor
from fem_reference.estimate import Comparison, comparisons
from fem_reference.mesh.head import MeshHead
from fem_reference.mesh.mesher import Mesher
from fem_reference.transfer import CoilTransfer, ElectrodeTransfer, transfer_of
from mfs_eeg.base.arrays import Array, Indices, chunks
from mfs_eeg.forward.solution import Solution
from mfs_eeg.head.head import Head
from mfs_eeg.head.sources import Outside
from mfs_eeg.sensors.sets import Sensors

_SOURCES = 4096  # The errors of so many sources are estimated at a time.


class MeshSolution(Solution):
    """Solves for the sensors when the first sources have passed their checks, and not before.

    The `mesher` makes other meshes of the same head, but only if errors are asked for.
    """

    head: Head | MeshHead

    def __init__(
        self, head: Head | MeshHead, sensors: Sensors, conductor: Conductor, mesher: Mesher
    ) -> None:
        super().__init__(head, sensors)
        self._conductor, self._mesher = conductor, mesher

    def finish(self) -> None:
        """Solve now for the lead field, and for its errors unless that would refine a given mesh."""
        transfer = self._transfer
        if isinstance(transfer, ElectrodeTransfer):
            _ = transfer.scalp_mean
        if isinstance(self.head, Head):
            _ = self._comparisons

    def leadfield(self, sources: Array, outside: Outside) -> Array:
        return self._at(sources, self._checked(sources, outside))

    def unreferenced_leadfield(self, sources: Array, outside: Outside) -> Array:
        elements = self._checked(sources, outside)
        return self._conductor.by_conductivity(
            sources, elements, len(self.sensors), self._unreferenced_leadfield
        )

    def errors(self, sources: Array, outside: Outside) -> Array:
        elements = self._conductor.source_elements(sources, outside)
        return self._errors(sources, elements, lambda some: self._at(sources[some], elements[some]))

    def leadfield_and_errors(self, sources: Array, outside: Outside) -> tuple[Array, Array]:
        elements = self._checked(sources, outside)
        field = self._at(sources, elements)
        return field, self._errors(sources, elements, lambda some: field[:, some])

    def _at(self, sources: Array, elements: Indices) -> Array:
        count = len(self.sensors)
        field = self._referenced_leadfield if count > 1 else self._unreferenced_leadfield
        return self._conductor.by_conductivity(sources, elements, count, field)

    def _errors(
        self, sources: Array, elements: Indices, field_of: Callable[[Indices], Array]
    ) -> Array:
        """Compare with the other meshes. `field_of` gives the lead field of sources by their indices."""
        errors, valid = np.full(len(sources), np.nan), np.flatnonzero(elements >= 0)
        for part in chunks(len(valid), _SOURCES):
            some, others = valid[part], self._comparisons
            field = field_of(some)
            each = [comparison.errors(sources[some], field) for comparison in others]
            errors[some] = np.hypot.reduce(each)
        return errors

    def _checked(self, sources: Array, outside: Outside) -> Indices:
        elements = self._conductor.source_elements(sources, outside)
        self._conductor.warn_if_unresolved(sources, elements >= 0)
        return elements

    def _referenced_leadfield(self, points: Array, conductivity: float) -> Array:
        return self._transfer.leadfield(points, conductivity)

    def _unreferenced_leadfield(self, points: Array, conductivity: float) -> Array:
        if isinstance(self._transfer, CoilTransfer):
            return self._transfer.leadfield(points, conductivity)
        return self._transfer.unreferenced_leadfield(points, conductivity)

    @cached_property
    def _transfer(self) -> CoilTransfer | ElectrodeTransfer:
        return transfer_of(self._conductor, self.sensors)

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        first = self._conductor
        others = comparisons(self.head, self._mesher, first, first.max_iterations)
        return [Comparison(*other, self.sensors) for other in others]
