"""The lead field of one kind of sensors in a head with tissues, and its errors."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_reference.tissues.grid import Grid
from fem_reference.tissues.recovery import Neighbourhoods
from mfs_eeg import Head
from mfs_eeg.base.arrays import Array, Indices, chunks
from mfs_eeg.base.errors import AccuracyWarning, listed
from mfs_eeg.base.notices import warn
from mfs_eeg.forward.biot_savart import free_space_leadfield
from mfs_eeg.forward.cache import Cache
from mfs_eeg.forward.estimate import POOR
from mfs_eeg.forward.solution import LayeredSolution
from mfs_eeg.head.sources import Outside, refuse_or_mask
from mfs_eeg.head.tissue_map import TissueMap
from mfs_eeg.head.tissues import GREY
from mfs_eeg.mfs.correction.corrected import CorrectedFields
from mfs_eeg.sensors.coils import Coils
from mfs_eeg.sensors.sets import Sensors

# The field at a source is fitted to the cells within the first of these reaches, in cells. The
# second gives another value, whose difference shows how fast the field bends there.
_NEAR, _WIDER = 1.5, 2.0
# These multiples of that difference, and of that from the coarser grid, count as error. They were
# fitted to the true errors of one adult's cortex.
_OF_WIDER, _OF_COARSER = 1.4, 0.2
# A fitted dipole sees the field within this reach, with this weight for tissues other than grey.
_FIT_REACH, _NOT_GREY = 2.0, 0.1
_CHUNK = 1024


class GridFields(NamedTuple):
    """The (kept nodes, sensors) `values` of a potential v on a grid.

    The lead field is grad v, plus the vector potential of any `coils`.
    """

    grid: Grid
    values: Array
    coils: Coils | None

    def in_material(self, material: int, points: Array, reach: float = _NEAR) -> Array:
        """Return the (sensors, points, 3) lead field of sources in one material."""
        return self._at(points, np.eye(len(self.grid.where.names))[material], reach)

    def for_fits(self, points: Array) -> Array:
        """Return a continuous field that is the grey matter's wherever there is some nearby."""
        tissues = np.full(len(self.grid.where.names), _NOT_GREY)
        if (grey := self.grid.where.index(GREY)) >= 0:
            tissues[grey] = 1
        parts = chunks(len(points), _CHUNK)
        fields = [self._at(points[part], tissues, _FIT_REACH) for part in parts]
        return np.concatenate([np.empty((self.values.shape[1], 0, 3)), *fields], axis=1)

    def _at(self, points: Array, tissues: Array, reach: float) -> Array:
        around = Neighbourhoods.around(self.grid, points, tissues, reach)
        field = around.gradients(self.grid, self.values)
        if self.coils is not None:
            beside = points[:, None] + self.grid.cells.nodes.step * np.eye(4, 3, -1)
            driving = free_space_leadfield(self.coils, beside.reshape(-1, 3))
            field += around.of_smooth(driving.reshape(len(field), -1, 4, 3))
        return field


class TissueFields:
    """The sensors' fields on a `fine` grid and a `coarse` one, and in the `closed` head.

    Contacts are solved without the closed head, and have None for it.
    """

    not_saved = ("_last",)

    def __init__(
        self, fine: GridFields, coarse: GridFields, closed: CorrectedFields | None
    ) -> None:
        self.fine, self.coarse, self.closed = fine, coarse, closed

    def leadfield(self, layer: int, points: Array) -> Array:
        """Return the (sensors, points, 3) lead field in one material."""
        return self.fine.in_material(layer, points)

    def for_fits(self, points: Array) -> Array:
        """Return the field that a fitted dipole sees."""
        return self.fine_for_fits(points).copy()

    def fine_for_fits(self, points: Array) -> Array:
        """Return the fine grid's `for_fits`, which is kept and so must not be changed."""
        return self._last.get("fine", (points.tobytes(),), lambda: self.fine.for_fits(points))

    def coarse_for_fits(self, points: Array) -> Array:
        """Return the same of the coarse grid."""
        return self._last.get("coarse", (points.tobytes(),), lambda: self.coarse.for_fits(points))

    def leadfield_and_errors(self, layer: int, points: Array) -> tuple[Array, Array]:
        """Return the lead field, and each source's estimated relative error."""
        field, *errors = self.with_both_errors(layer, points)
        return field, np.hypot(*errors)

    def with_both_errors(self, layer: int, points: Array) -> tuple[Array, Array, Array]:
        """Return the lead field, the relative errors of the MFS, and those of the grid."""
        field = self.fine.in_material(layer, points)
        wider = self._norms(self.fine.in_material(layer, points, _WIDER) - field)
        coarser = self._norms(self.coarse.in_material(layer, points) - field)
        of_grid = np.hypot(_OF_WIDER * wider, _OF_COARSER * coarser) / self._scales(field)
        if self.closed is None:
            return field, np.zeros(len(points)), of_grid
        return field, self.closed.leadfield_and_errors(0, points)[1], of_grid

    def errors_for_fits(self, points: Array) -> Array:
        """Estimate the relative errors of `for_fits`."""
        fine, coarse = self.fine_for_fits(points), self.coarse_for_fits(points)
        return _OF_COARSER * self._norms(coarse - fine) / self._scales(fine)

    @cached_property
    def _last(self) -> Cache:
        """Each grid's field at the last points, which all `ShiftedFields` ask for in turn."""
        return Cache()

    def _norms(self, field: Array) -> Array:
        if self.fine.coils is None and len(field) > 1:
            field = field - field.mean(axis=0)
        return np.sqrt(np.einsum("snk,snk->n", field, field))

    def _scales(self, field: Array) -> Array:
        return self._norms(field) if self.closed is None else self.closed.error_scales(field)


class ShiftedFields(TissueFields):
    """The fields at another conductivity of the skull or scalp, from the coarse grid alone.

    Those layers change the currents that enter the brain, but hardly how the tissues bend them. So
    the `origin`'s difference between its two grids is added, scaled like the lead field.
    """

    def __init__(self, origin: TissueFields, shifted: GridFields) -> None:
        super().__init__(origin.fine, origin.coarse, origin.closed)
        self._origin, self._shifted = origin, shifted

    def leadfield(self, layer: int, points: Array) -> Array:
        return self._with_detail(layer, points, super().leadfield(layer, points))

    def for_fits(self, points: Array) -> Array:
        fine, coarse = self._origin.fine_for_fits(points), self._origin.coarse_for_fits(points)
        return self._added(self._shifted.for_fits(points), fine, coarse)

    def with_both_errors(self, layer: int, points: Array) -> tuple[Array, Array, Array]:
        field, of_closed, of_grid = super().with_both_errors(layer, points)
        return self._with_detail(layer, points, field), of_closed, of_grid

    def _with_detail(self, material: int, points: Array, fine: Array) -> Array:
        shifted, coarse = (f.in_material(material, points) for f in (self._shifted, self.coarse))
        return self._added(shifted, fine, coarse)

    def _added(self, shifted: Array, fine: Array, coarse: Array) -> Array:
        return shifted + (self._norms(shifted) / self._norms(coarse))[:, None] * (fine - coarse)


class TissueSolution(LayeredSolution):
    """Sorts its sources by material, where other solutions do so by layer."""

    fields: TissueFields

    def __init__(
        self, head: Head, sensors: Sensors, fields: TissueFields, where: TissueMap
    ) -> None:
        super().__init__(head, sensors, fields)
        self._where = where

    def layers_of(self, sources: Array, outside: Outside) -> Indices:
        layers = super().layers_of(sources, outside)
        beyond = layers > self._where.inner_skull
        refuse_or_mask(sources, beyond, outside, "outside the inner skull of a head with tissues")
        valid = (layers >= 0) & ~beyond
        materials = np.full(len(sources), -1)
        materials[valid] = self._where.within_skull(sources[valid], layers[valid])
        return materials

    def checked_gain(self, points: Array) -> Array:
        if (self.fields.errors_for_fits(points) > POOR).any():
            warn("The grid of tissues is too coarse at a fitted dipole.", AccuracyWarning)
        return self.gain(points)

    def _gain(self, points: Array) -> Array:
        return self._referenced(self.fields.for_fits(points))

    def _say_where(self, layers: Indices) -> None:
        grey = self._where.index(GREY)
        counts = Counter(layers[(layers >= 0) & (layers != grey)].tolist())
        if counts and grey >= 0:
            places = (f"{count} in the {self._where.names[k]}" for k, count in counts.most_common())
            warn(
                f"Of {len(layers)} sources, {counts.total()} lie outside the grey matter: "
                f"{listed(places)}. Each has the lead field of its own tissue, which head.tissue_at "
                "tells."
            )
