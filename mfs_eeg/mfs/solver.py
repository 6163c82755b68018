"""The MFS as a forward model."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, Mask, as_finite, as_points
from mfs_eeg.base.errors import AccuracyWarning, InputError, listed
from mfs_eeg.forward.bundle import Bundle
from mfs_eeg.forward.cortical_map import CorticalMap
from mfs_eeg.forward.protocol import LayerDirection, layer_changes, superpose
from mfs_eeg.forward.solver import Solver, layered
from mfs_eeg.head.dipoles import Dipoles, as_dipoles
from mfs_eeg.head.head import Head
from mfs_eeg.head.sources import Outside, as_sources, by_layer, layer_chunks, source_layers
from mfs_eeg.mfs.building import Builder
from mfs_eeg.mfs.bundle import ChargeBundle
from mfs_eeg.mfs.cortical_map import build_cortical_map
from mfs_eeg.mfs.direct import plain_leadfield
from mfs_eeg.mfs.estimate import POOR, ErrorEstimate, probe_depth, probes_of
from mfs_eeg.mfs.eta import EtaCurve
from mfs_eeg.mfs.field import LayerField
from mfs_eeg.mfs.meg import CoilFields
from mfs_eeg.mfs.reciprocal import ReciprocalFields
from mfs_eeg.mfs.sensor_fields import SensorFields
from mfs_eeg.mfs.settings import Settings
from mfs_eeg.mfs.system import System
from mfs_eeg.sensors.coils import Coils, as_coils
from mfs_eeg.sensors.electrodes import Electrodes

logger = logging.getLogger(__name__)


Appraised = Callable[[int, Array], tuple[Array, Array]]  # as `SensorFields.appraised`


class MFS(Solver):
    """The augmented method of fundamental solutions (Ala et al.), for nested constant layers.

    It solves div(sigma grad u) = div J, with no current through the scalp. In each layer the field
    is a known singular part plus sum_j c_j / (4 pi |x - xi_j|), with the centres xi outside that
    layer. The charges c minimise the jumps of potential and normal current over all interfaces.
    The jumps that are left correct the field in the brain, and tell each source's error. Building
    the model does all the solving for EEG; a source then costs a sum over centres and nearby jumps.

    Args:
        head: layers of constant conductivity, without fontanels.
        electrodes: two or more; or None, for MEG or `solve` alone.
        accuracy: multiplies the number of centres. Time grows nearly with its cube.
        tolerance: a relative error, such as 0.01. Centres are then added where the jumps call for
            them, until by `source_errors` 95% of the brain's sources at 2 mm are within it.
        eta: the centres' offset in units of their spacing, or "gcv", "loocv" or "loocv_paper" to
            choose it by cross-validation on a reduced problem.
        eta_bounds: the least and the largest eta that is tried.
        ratio: centres over collocation points, the paper's R_MFS: at least 0.05, and below 1.
        form: "plain" is the paper's method; "reciprocal", "private" and "full" add, in turn,
            reciprocity, private centres and weighted rows with the correction.
        max_distance: how far from the scalp an electrode may lie, in m. None is 16% of the
            scalp's radius.

    Warns:
        AccuracyWarning: if the error estimate is poor, the tolerance is out of reach, or a source
            may be more than 3% off.

    Example:
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> cap = mfs.Electrodes.on_sphere(32, 0.060, coverage=0.6)
        >>> gain = mfs.MFS(head, cap, accuracy=0.2).leadfield([[0.01, 0, 0.03]])
        >>> gain.shape
        (32, 1, 3)
        >>> exact = mfs.SphereSeries(head, cap).leadfield([[0.01, 0, 0.03]])
        >>> mfs.rdm(gain, exact).max().item() < 0.01
        True
    """

    head: Head

    def __init__(
        self,
        head: Head,
        electrodes: Electrodes | None = None,
        *,
        accuracy: float = 1.0,
        tolerance: float | None = None,
        eta: float | str = "gcv",
        eta_bounds: tuple[float, float] = (0.6, 3.6),
        ratio: float = 0.45,
        form: str = "full",
        max_distance: float | None = None,
    ) -> None:
        self._conductivities = layered(head, "MFS").constant_conductivities("MFS")
        self._settings = Settings(accuracy, eta, eta_bounds, ratio, form, tolerance)
        super().__init__(head, electrodes, max_distance)
        self._sites = None if electrodes is None else self.electrodes.positions
        self._coil_fields: tuple[Coils, SensorFields] | None = None
        self._reciprocal: ReciprocalFields | None = None
        self._reached: float | None = None
        self._system = self._builder.first()
        if electrodes is not None and self._settings.reciprocal:
            self._reciprocal, self._fields, self._reached = self._builder.within_tolerance(
                self._system, self._solved_in, "lead field"
            )
            self._system = self._fields.system
        if electrodes is not None:
            _warn_if_poor(self.error_estimate, "lead field")
        logger.info("%r", self)

    def __repr__(self) -> str:
        centres = sum(len(layer) for layer in self._system.centres)
        error = "" if self._sites is None else f", estimated error {self.error_estimate}"
        return (
            f"<MFS: {len(self.head.surfaces)} layers, "
            f"{0 if self._sites is None else len(self._sites)} electrodes, {centres} centres, "
            f"eta {self.eta:.3g}{error}>"
        )

    @property
    def eta(self) -> float:
        """The offset of the centres that is in use, in units of their spacing."""
        return self._system.eta

    @cached_property
    def eta_search(self) -> EtaCurve | None:
        """The costs of the reduced problem on which eta was chosen; None if a number was given."""
        return self._builder.search() if isinstance(self._settings.eta, str) else None

    @property
    def centres(self) -> list[Array]:
        """Each layer's shared centres, as (n, 3) positions in m."""
        return [layer.copy() for layer in self._system.centres]

    @property
    def settings(self) -> dict[str, object]:
        """The options, the chosen eta and the error estimate, as stored with a lead field."""
        chosen = {"solver": "mfs", **asdict(self._settings), "eta_used": self.eta}
        if self._reached is not None:
            chosen["tolerance_reached"] = self._reached
        return chosen if self._sites is None else chosen | {"error": asdict(self.error_estimate)}

    @cached_property
    def error_estimate(self) -> ErrorEstimate:
        """A summary of `source_errors`, for shallow sources."""
        errors = self._appraised(0, probes_of(self._system))[1]
        return ErrorEstimate.of(errors, probe_depth(self._system))

    def eta_curve(self, etas: ArrayLike) -> EtaCurve:
        """Cross-validate some offsets of the centres, on the problem at full size.

        Args:
            etas: (n,) offsets above zero, in units of the centres' spacing.

        Returns:
            The costs at these offsets, in rising order of eta. The model keeps its own eta.
        """
        values = as_finite(etas, "The values of eta").ravel()
        if not len(values) or values.min() <= 0:
            raise InputError(f"The values of eta are {values}; give some, all above zero.")
        return self._builder.trials(self._system.interfaces).curve(np.sort(values))

    def leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array:
        field = self.gathered(points, outside, len(self.electrodes), self._appraised)
        field -= field.mean(axis=0)
        return field

    def unreferenced_leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array:
        # The current leaves evenly over the scalp, so the scalp's mean is the reference.
        return self.gathered(points, outside, len(self.electrodes), self._appraised)

    def meg_leadfield(
        self, coils: Coils, points: ArrayLike, *, outside: Outside = "raise"
    ) -> Array:
        def appraised(layer: int, some: Array) -> tuple[Array, Array]:
            return self._of_coils(coils).appraised(layer, some)

        self._check_coils(coils)
        return self.gathered(points, outside, len(coils), appraised)

    def source_errors(
        self, points: ArrayLike, *, coils: Coils | None = None, outside: Outside = "raise"
    ) -> Array:
        """Estimate each source's error |L - exact| / |exact|, in the Frobenius norm of its block.

        It comes from the jumps that the fit has left, and is mostly right to a factor of three. It
        concerns the surfaces as given, not the anatomy.

        Args:
            points: (n, 3) source positions in m, in any layer.
            coils: MEG sensors, for the errors of `meg_leadfield`. None is for those of `leadfield`.
            outside: for a source outside the head or on an interface, "raise" an `InputError`, or
                "mask" it with NaN.

        Returns:
            (n,) relative errors; 0.01 is 1%.
        """
        sources = as_points(points, "Source positions")
        layers = source_layers(self.head, sources, outside)
        appraised = self._appraised if coils is None else self._of_coils(as_coils(coils)).appraised
        errors = np.full(len(sources), np.nan)
        for layer, members in layer_chunks(layers):
            errors[members] = appraised(layer, sources[members])[1]
        return errors

    def meg_error_estimate(self, coils: Coils) -> ErrorEstimate:
        """Estimate the error of `meg_leadfield`.

        Args:
            coils: the sensors, outside the head and in its frame.

        Returns:
            The counterpart of `error_estimate` for these coils.
        """
        return self._of_coils(as_coils(coils)).error_estimate

    def unreliable(self, points: ArrayLike) -> Mask:
        """Tell which sources' EEG may be more than 3% off.

        Args:
            points: (n, 3) source positions in m.

        Returns:
            (n,) booleans, true by `source_errors`, and on an interface or outside the head.
        """
        return ~(self.source_errors(points, outside="mask") <= POOR)

    def solve(self, dipoles: Dipoles) -> LayerField:
        """Solve for the field of some dipoles throughout the head, by the paper's direct form.

        Args:
            dipoles: one or more sources inside the head, which act together.

        Returns:
            A field with the methods `potential`, `current`, `on_interface` and `magnetic`.
        """
        as_dipoles(dipoles)
        if not len(dipoles):
            raise InputError("There are no dipoles to solve for. Give at least one.")
        field = LayerField(self.head, self._system, self._settings, dipoles, self._sites)
        if self._sites is not None and self._settings.reciprocal:
            expected = self.potentials(dipoles)
            gap, size = np.linalg.norm([field.potential(self._sites) - expected, expected], axis=1)
            if gap > 0.05 * size:
                warnings.warn(
                    f"At the electrodes the direct solution is {100 * gap / size:.0f}% off the "
                    "reciprocal one. Raise accuracy.",
                    AccuracyWarning,
                    stacklevel=2,
                )
        return field

    def sensitivity(self, dipoles: Dipoles, direction: LayerDirection) -> Array:
        relative = layer_changes(self.head, direction) / self._conductivities
        # Scaling every conductivity only scales the potentials, which takes care of the scalp.
        result = -relative[-1] * self.potentials(dipoles)
        layers = source_layers(self.head, dipoles.positions)
        changes = self._electrode_fields().derivative(relative - relative[-1])
        gradient = by_layer(dipoles.positions, layers, len(result), changes)
        return result + superpose(gradient - gradient.mean(axis=0), dipoles)

    def in_brain(self, points: Array) -> Array:
        if not self._settings.reciprocal:
            return super().in_brain(points)
        field = self._fields.leadfield(0, points)
        return field - field.mean(axis=0)

    def gathered(
        self, points: ArrayLike, outside: Outside, sensors: int, appraised: Appraised
    ) -> Array:
        """Check the sources, fill a lead field, and warn of those whose error is large."""
        sources = as_sources(points, sensors)
        layers = source_layers(self.head, sources, outside)
        field, errors = np.empty((sensors, len(sources), 3)), np.zeros(len(sources))
        field[:, layers < 0] = np.nan
        for layer, members in layer_chunks(layers):
            field[:, members], errors[members] = appraised(layer, sources[members])
        if len(poor := np.flatnonzero(errors > POOR)):
            warnings.warn(
                f"Sources {listed(poor)} may be more than 3% off, and up to {errors.max():.0%}; "
                "source_errors tells each one's error. Move them away from the interfaces, or give "
                "a tolerance.",
                AccuracyWarning,
                stacklevel=3,
            )
        return field

    def _solve_again(self) -> None:
        self._conductivities = self.head.constant_conductivities("MFS")
        self._system = self._system.with_conductivities(self._conductivities)
        self._coil_fields = self._reciprocal = self._reached = None
        if self._sites is not None and self._settings.reciprocal:
            self._reciprocal, self._fields = self._solved_in(self._system)

    def _bundle(self) -> Bundle:
        if not self._settings.reciprocal:
            return Bundle(self)
        return ChargeBundle(self, self._electrode_fields(), self._fields)

    @property
    def _builder(self) -> Builder:
        return Builder(self.head, self._settings, self._sites)

    @cached_property
    def _cortical_map(self) -> CorticalMap:
        return build_cortical_map(self._system, self._electrode_fields().layers[0])

    @cached_property
    def _judge(self) -> "MFS":
        """The plain form has no fields of electrodes whose jumps could be tested."""
        return MFS(self.head, self.electrodes, eta=1.5)

    def _electrode_fields(self) -> ReciprocalFields:
        if self._reciprocal is None:
            self._reciprocal = ReciprocalFields(self._system, self.electrodes.positions, False)
        return self._reciprocal

    def _solved_in(self, system: System) -> tuple[ReciprocalFields, SensorFields]:
        fields = ReciprocalFields(system, self.electrodes.positions, self._settings.private)
        return fields, fields.sensor_fields()

    def _appraised(self, layer: int, points: Array) -> tuple[Array, Array]:
        sites = self.electrodes.positions
        if self._settings.reciprocal:
            return self._fields.appraised(layer, points)
        field, judge = plain_leadfield(self._system, sites, layer, points), self._judge._fields
        better, its_errors = judge.appraised(layer, points)
        return field, np.hypot(judge.sizes(field - better) / judge.sizes(better), its_errors)

    def _of_coils(self, coils: Coils) -> SensorFields:
        def solved_in(system: System) -> tuple[None, SensorFields]:
            return None, CoilFields(system, coils).sensor_fields()

        if self._coil_fields is None or self._coil_fields[0] is not coils:
            fields = self._builder.within_tolerance(self._system, solved_in, "MEG lead field")[1]
            self._coil_fields = coils, fields
            _warn_if_poor(fields.error_estimate, "MEG lead field")
        return self._coil_fields[1]


def _warn_if_poor(estimate: ErrorEstimate, what: str) -> None:
    if estimate.poor:
        warnings.warn(
            f"The {what} is poor: its estimated error is {estimate}. Give a tolerance, keep the "
            "other options at their defaults, or use fem_reference.FEM.",
            AccuracyWarning,
            stacklevel=3,
        )
