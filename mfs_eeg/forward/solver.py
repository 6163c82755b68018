"""The base class of our own forward models."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, Mask, as_points, as_positive
from mfs_eeg.base.errors import InputError
from mfs_eeg.base.notices import warn
from mfs_eeg.forward.cache import Cache
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.forward.cortical_map import CorticalMap
from mfs_eeg.forward.estimate import POOR, ErrorEstimate, probe_depth, probes_under
from mfs_eeg.forward.protocol import ForwardModel, LayerDirection, superpose
from mfs_eeg.forward.solution import Solution
from mfs_eeg.forward.surrogate.family import ConductivityFamily
from mfs_eeg.forward.surrogate.interpolant import Interpolant
from mfs_eeg.forward.surrogate.ranges import (
    INTERPOLATION_TOLERANCE,
    Ranges,
    checked_ranges,
    checked_values,
)
from mfs_eeg.forward.surrogate.snapshots import Snapshots
from mfs_eeg.geometry.named_frames import Frame
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.head.dipoles import Dipoles, as_dipoles
from mfs_eeg.head.head import Bounded, Head
from mfs_eeg.head.sources import Outside, as_sources, refuse_or_mask
from mfs_eeg.head.variation import Tissue, changed, conductivity_of, same_tissue
from mfs_eeg.sensors.coils import Coils, as_coils
from mfs_eeg.sensors.contacts import Contacts, as_contacts, on_contacts, placed_in
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.framed import shared_frame
from mfs_eeg.sensors.placement import cavity_of, place_electrodes
from mfs_eeg.sensors.sets import Sensors

_KEPT_FAMILIES = 2  # Fits of one recording use one family, and fits of many maps another.
_ONE_CONTACT = "One contact is referenced to the mean over the scalp."


class Solver(ForwardModel, ABC):
    """A head with its electrodes, and every public call that follows from a `Solution`.

    A subclass computes the `Solution` for any kind of sensors in `_solve_for`. It also supplies
    the sensitivity, the cortical map and its settings. Methods without a docstring, here and in the
    subclasses, inherit that of `ForwardModel`.
    """

    # The keywords that a subclass's constructor was given, as plain values and arrays. With them a
    # saved model can be solved again.
    _options: dict[str, Any]

    def __init__(
        self, head: Bounded, electrodes: Electrodes | None, max_distance: float | None
    ) -> None:
        if not isinstance(electrodes, Electrodes | None):
            raise InputError(
                f"The electrodes are a {type(electrodes).__name__}. "
                "Give Electrodes(positions) or read_electrodes(source)."
            )
        self.head: Any = head
        self._max_distance = max_distance
        self._placed = (
            None if electrodes is None else place_electrodes(electrodes, head, max_distance)
        )
        # A transform that the cap was read with also serves the coils and contacts.
        self._frame = shared_frame(head.scalp.frame, self._placed[:1] if self._placed else ())
        self._placements = Cache()  # Models with other conductivities share it.

    @property
    def electrodes(self) -> Electrodes:
        """The electrodes, projected onto the scalp."""
        return self._check_electrodes()[0]

    @property
    def electrode_distances(self) -> Array:
        """How far each electrode was moved onto the scalp: (electrodes,) distances in m."""
        return self._check_electrodes()[1]

    @property
    def brain(self) -> Surface:
        """The surface that carries the cortical map, and within which dipoles are sought."""
        return self.head.brain

    @property
    @abstractmethod
    def settings(self) -> dict[str, object]:
        """What is stored with a lead field about its solver."""

    def leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array:
        sources = as_sources(points, len(self.electrodes))
        return self.solution(self.electrodes).leadfield(sources, outside)

    def unreferenced_leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array:
        """Return `leadfield` with a zero mean over the whole scalp, instead of over the electrodes.

        On spheres that is the potential against infinity, which REST needs.

        Args:
            points: (n, 3) source positions in m.
            outside: for a source outside the head or on an interface, "raise" an `InputError`, or
                "mask" it with NaN.

        Returns:
            (electrodes, n, 3) potentials in V/(A m).
        """
        sources = as_sources(points, len(self.electrodes))
        return self.solution(self.electrodes).unreferenced_leadfield(sources, outside)

    def meg_leadfield(
        self, coils: Coils, points: ArrayLike, *, outside: Outside = "raise"
    ) -> Array:
        sources = as_sources(points, len(as_coils(coils)))
        return self.solution(coils).leadfield(sources, outside)

    def ieeg_leadfield(
        self,
        contacts: Contacts,
        points: ArrayLike,
        *,
        reference: str = "average",
        outside: Outside = "raise",
    ) -> Array:
        """Return the potentials of unit dipoles along x, y and z at intracranial contacts.

        By reciprocity they are the gradients of the field of a unit current that enters at the
        contact. The solution for the last contacts is kept. For any other reference, and for
        bipolar pairs, subtract rows.

        Args:
            contacts: inside the skull. Those a little outside are moved in, with a warning.
            points: (n, 3) source positions in m.
            reference: the contacts' "average", or the mean over the "scalp".
            outside: for a source outside the head, on an interface or on a contact, "raise" an
                `InputError`, or "mask" it with NaN.

        Returns:
            (contacts, n, 3) potentials in V/(A m).
        """
        if reference not in ("average", "scalp"):
            raise InputError(f"reference is {reference!r}; choose 'average' or 'scalp'.")
        placed = self.placed_contacts(contacts)
        sources = as_sources(points, len(placed))
        touching = self._on_contacts(placed, sources, outside)
        with np.errstate(invalid="ignore", divide="ignore"):  # A masked source may hit a contact.
            field = self.solution(placed).unreferenced_leadfield(sources, outside)
        field[:, touching] = np.nan
        if reference == "average" and len(placed) > 1:
            field -= field.mean(axis=0)
        elif reference == "average":
            warn(_ONE_CONTACT)
        return field

    def placed_contacts(self, contacts: Contacts) -> Contacts:
        """Tell where the model takes contacts to be.

        Args:
            contacts: in any frame that is linked to the head's.

        Returns:
            The same in the head's frame, with those a little outside the inner skull moved in.
        """
        return self._placed_sensors(as_contacts(contacts))

    @abstractmethod
    def sensitivity(self, dipoles: Dipoles, direction: LayerDirection) -> Array: ...

    def potentials(self, dipoles: Dipoles) -> Array:
        as_dipoles(dipoles)
        return superpose(self.leadfield(dipoles.positions), dipoles)

    def cortical_map(
        self,
        data: ArrayLike,
        *,
        noise: float | None = None,
        whitener: ArrayLike | None = None,
        strength: float | None = None,
    ) -> CauchyData:
        """Carry one sample of electrode values to the brain's surface.

        `MFS` and `SphereSeries` take the currents of least energy that explain the data, among those
        deeper than 10% of the brain's radius. `FEM` uses quasi-reversibility.

        Args:
            data: (electrodes,) potentials in V, in any reference.
            noise: the standard deviation of the fitted values: in V without a whitener. None
                chooses the regularisation by GCV.
            whitener: a (rank, electrodes) matrix. Only `whitener @ data` is fitted, so it expresses
                noise covariance, projectors and bad channels.
            strength: fixes the regularisation, relative to the best-seen pattern. Without it, a
                value from 1e-10 to 100 is chosen.

        Returns:
            The potential, of zero mean, and its normal derivative on the brain's surface.
        """
        return self._cortical_map(data, noise, whitener, strength)

    def source_errors(
        self,
        points: ArrayLike,
        *,
        coils: Coils | None = None,
        contacts: Contacts | None = None,
        outside: Outside = "raise",
    ) -> Array:
        """Estimate each source's error |L - exact| / |exact|, in the Frobenius norm of its block.

        It is mostly right to a factor of three, and concerns the head as given, not the anatomy.
        `MFS` takes it from the jumps that its fit has left, `FEM` from a second mesh, and `Hybrid`
        from both. `SphereSeries` is exact, and gives zero.

        Args:
            points: (n, 3) source positions in m, in any layer.
            coils: MEG sensors, for the errors of `meg_leadfield`.
            contacts: for those of `ieeg_leadfield`. With neither, they are those of `leadfield`.
            outside: for a source outside the head or on an interface, "raise" an `InputError`, or
                "mask" it with NaN.

        Returns:
            (n,) relative errors; 0.01 is 1%.
        """
        sources = as_points(points, "Source positions")
        if coils is not None and contacts is not None:
            raise InputError("Errors are those of one lead field. Give coils or contacts.")
        if contacts is None:
            sensors = self.electrodes if coils is None else as_coils(coils)
            return self.solution(sensors).errors(sources, outside)
        placed = self.placed_contacts(contacts)
        touching = self._on_contacts(placed, sources, outside)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(touching, np.nan, self.solution(placed).errors(sources, outside))

    @cached_property
    def error_estimate(self) -> ErrorEstimate:
        """A summary of `source_errors`, for shallow sources."""
        return self._estimate(self.solution(self.electrodes))

    def meg_error_estimate(self, coils: Coils) -> ErrorEstimate:
        """Estimate the error of `meg_leadfield`.

        Args:
            coils: the sensors, outside the head.

        Returns:
            The counterpart of `error_estimate` for these coils.
        """
        return self._estimate(self.solution(as_coils(coils)))

    def ieeg_error_estimate(self, contacts: Contacts) -> ErrorEstimate:
        """Estimate the error of `ieeg_leadfield`.

        Args:
            contacts: inside the skull.

        Returns:
            The counterpart of `error_estimate` for these contacts.
        """
        return self._estimate(self.solution(as_contacts(contacts)))

    def unreliable(self, points: ArrayLike) -> Mask:
        """Tell which sources' EEG may be more than 3% off.

        Args:
            points: (n, 3) source positions in m.

        Returns:
            (n,) booleans, true by `source_errors`, and on an interface or outside the head.
        """
        return ~(self.source_errors(points, outside="mask") <= POOR)

    def conductivity_of(self, tissue: Tissue) -> float:
        """Look up a conductivity.

        Args:
            tissue: a layer by name or index, a tissue by name, a mesh's label, or "fontanel".

        Returns:
            Its value in S/m.
        """
        return conductivity_of(self.head, tissue)

    def with_conductivities(self, conductivities: Mapping[Tissue, float]) -> Self:
        """Solve the same head again with other conductivities, on the same centres or mesh.

        Args:
            conductivities: in S/m, by tissue as for `conductivity_of`. The others stay.

        Returns:
            A new model of the same kind.
        """
        twin = copy(self)
        for name in list(vars(twin)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(twin, name)
        twin.head = self.head_with(checked_values(conductivities, self))
        twin._update_conductivities()
        return twin

    def vary(
        self, ranges: Ranges, *, tolerance: float = INTERPOLATION_TOLERANCE
    ) -> ConductivityFamily:
        """Prepare lead fields for any conductivities within some ranges.

        The model keeps its last two families, so asking for one again costs nothing.

        Args:
            ranges: by tissue, a factor to either side of its present value, or (low, high) in S/m.
            tolerance: the relative error that interpolation may add.

        Returns:
            The family. Call it with conductivities to get a model.
        """
        checked, tolerance = checked_ranges(ranges, self), as_positive(tolerance, "tolerance")

        def family() -> ConductivityFamily:
            return ConductivityFamily(self, self._snapshots(self.electrodes), checked, tolerance)

        return self.cache.get("families", (*checked.items(), tolerance), family, _KEPT_FAMILIES)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the solved model to a file, from which `load_model` restores it without solving.

        The file also keeps the solutions for the last coils and contacts, and the families of
        `vary`. The `FEM` first solves for its electrodes, if it has not done so yet.

        Args:
            path: any name. The content is a .npz archive without pickles.
            overwrite: whether to replace a file that exists.

        Warns:
            UserWarning: if a conductivity is a function. `load_model` then needs the head.
        """
        # Numerical modules do not import the writers, so this one is imported only when it is used.
        from mfs_eeg.saving.models import save_model

        save_model(self, path, overwrite)

    # The members from here on serve `Operator`, saving and other solvers, and are not released.

    @property
    def has_electrodes(self) -> bool:
        """Whether the model was built for EEG."""
        return self._placed is not None

    @property
    def options(self) -> dict[str, Any]:
        """The keywords with which the model's class solves its head again."""
        return self._options | {"max_distance": self._max_distance}

    @property
    def frame(self) -> Frame:
        """The head's frame, with any transform that the electrodes were read with."""
        return self._frame

    def with_electrodes(self, electrodes: Electrodes) -> Self:
        """Solve the same head with the same options for other electrodes."""
        return type(self)(self.head, electrodes, **self.options)

    def finish_solving(self) -> None:
        """Do the solving that the EEG's lead field would otherwise cause on its first use."""
        if self.has_electrodes:
            self.solution(self.electrodes)

    def restore_placement(self, placed: Electrodes, distances: Array) -> None:
        """Tell a model that was built from placed electrodes how far they had once been moved."""
        self._placed = replace(placed, positions=self.electrodes.positions), distances

    @cached_property
    def cache(self) -> Cache:
        """The solutions and other results that are kept for these conductivities."""
        return Cache()

    def solution(self, sensors: Sensors) -> Solution:
        """Place sensors in the head, and solve for them unless they were the last of their kind."""
        placed = self._placed_sensors(sensors)
        return self.cache.get(type(placed).__name__, (placed,), lambda: self._solve_for(placed))

    def leadfield_and_errors(
        self, sensors: Sensors, points: ArrayLike, outside: Outside
    ) -> tuple[Array, Array]:
        """Return the lead field of any sensors and its `source_errors`, from one evaluation."""
        placed = self._placed_sensors(sensors)
        sources = as_sources(points, len(placed))
        if not isinstance(placed, Contacts):
            return self.solution(placed).leadfield_and_errors(sources, outside)
        touching = self._on_contacts(placed, sources, outside)
        with np.errstate(invalid="ignore", divide="ignore"):  # A masked source may hit a contact.
            field, errors = self.solution(placed).leadfield_and_errors(sources, outside)
        field[:, touching] = errors[touching] = np.nan
        if len(placed) == 1:
            warn(_ONE_CONTACT)
        return field, errors

    def interpolant(self, sensors: Sensors, ranges: Ranges, tolerance: float) -> Interpolant:
        """Interpolate the lead field of any sensors over ranges of conductivities, like `vary`."""
        if isinstance(sensors, Electrodes):
            return self.vary(ranges, tolerance=tolerance)
        checked = checked_ranges(ranges, self)
        return self.cache.get(
            f"interpolant of {type(sensors).__name__}",
            (sensors, *checked.items(), tolerance),
            lambda: Interpolant(self, self._snapshots(sensors), checked, tolerance),
        )

    def nearby(self, conductivities: Mapping[Tissue, float]) -> Self:
        """Return `with_conductivities`, or a cheaper model that keeps this one's error, for fits."""
        return self.with_conductivities(conductivities)

    def head_with(self, conductivities: Mapping[Tissue, float]) -> Any:
        """Return the head with other conductivities."""
        return changed(self.head, conductivities)

    def same_tissue(self, first: Tissue, second: Tissue) -> bool:
        """Tell whether two names or indices mean the same tissue."""
        return same_tissue(self.head, first, second)

    @abstractmethod
    def _solve_for(self, sensors: Sensors) -> Solution:
        """Compute the solution for sensors that have been placed."""

    @abstractmethod
    def _update_conductivities(self) -> None:
        """Bring a copy up to date with its new `head`. Its cached properties have been cleared."""

    @property
    @abstractmethod
    def _cortical_map(self) -> CorticalMap: ...

    def _placed_sensors(self, sensors: Any) -> Any:
        """Return sensors where the model takes them to be. Electrodes are always its own.

        The last sensors of each kind are remembered both as given and as placed, so that they are
        checked, and warned of, only once.
        """
        if isinstance(sensors, Electrodes):
            return self.electrodes
        kind = type(sensors).__name__
        placed = self._placements.get(kind, (sensors,), lambda: self._place(sensors), 2)
        return self._placements.get(kind, (placed,), lambda: placed, 2)

    def _place(self, sensors: Coils | Contacts) -> Coils | Contacts:
        """Convert sensors into the head's frame, and check that they lie where their kind can."""
        sensors = sensors.moved_into(shared_frame(self._frame, [sensors]))
        if isinstance(sensors, Contacts):
            return placed_in(sensors, cavity_of(self.head) or self.brain, self._in_fluid)
        sensors.check_outside(self.head.scalp)
        return sensors

    def _keep(self, solution: Solution) -> None:
        """Make `solution` return one that was computed in another way."""
        self.cache.get(type(solution.sensors).__name__, (solution.sensors,), lambda: solution)

    def _snapshots(self, sensors: Sensors) -> Snapshots:
        """Return a store of solutions that holds this model's, and can add those of others."""
        first = self.solution(sensors)
        return Snapshots(first, lambda values: self.nearby(values).solution(first.sensors))

    def _estimate(self, solution: Solution) -> ErrorEstimate:
        errors = solution.errors(self._probes(), "mask")
        return ErrorEstimate.of(errors[np.isfinite(errors)], probe_depth(self.brain))

    def _probes(self) -> Array:
        """Return the shallow sources whose errors an `ErrorEstimate` sums up."""
        return probes_under(self.brain)

    def _on_contacts(self, placed: Contacts, sources: Array, outside: Outside) -> Mask:
        touching = on_contacts(sources, placed, self.brain.radius)
        refuse_or_mask(sources, touching, outside, "on a contact, where the field is infinite")
        return touching

    def _in_fluid(self, points: Array) -> Mask:
        """Tell which points lie in CSF, although they are outside the known inner surface."""
        return np.zeros(len(points), bool)

    def _check_electrodes(self) -> tuple[Electrodes, Array]:
        if self._placed is None:
            raise InputError("This model was built without electrodes. Give it some for EEG.")
        return self._placed


def layered(head: object, solver: str) -> Head:
    """Refuse, on behalf of a solver, anything but a head of nested layers."""
    if not isinstance(head, Head):
        raise InputError(
            f"{solver} needs a Head of nested layers, not a {type(head).__name__}. Build one with "
            "Head.spheres or Head.from_surfaces; a tetrahedral mesh needs fem_reference.FEM."
        )
    return head
