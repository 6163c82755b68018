"""The MFS as a forward model."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, as_finite
from mfs_eeg.base.errors import AccuracyWarning, InputError
from mfs_eeg.base.notices import warn
from mfs_eeg.forward.cortical_map import CorticalMap
from mfs_eeg.forward.estimate import PROBES, probe_depth, warn_if_poor
from mfs_eeg.forward.protocol import LayerDirection, layer_changes, superpose
from mfs_eeg.forward.solution import LayeredSolution, Solution
from mfs_eeg.forward.solver import Solver, layered
from mfs_eeg.forward.surrogate.snapshots import Snapshots
from mfs_eeg.head.dipoles import Dipoles, as_dipoles
from mfs_eeg.head.head import Head
from mfs_eeg.head.sources import by_layer, source_layers
from mfs_eeg.mfs.assembly.given import checked_centres
from mfs_eeg.mfs.assembly.system import System
from mfs_eeg.mfs.building import Builder
from mfs_eeg.mfs.core.expansion import Expansion
from mfs_eeg.mfs.correction.corrected import CorrectedFields
from mfs_eeg.mfs.correction.jumps import residual_jumps
from mfs_eeg.mfs.correction.quadrature import ResidualQuadrature, residual_quadratures
from mfs_eeg.mfs.eta import EtaCurve, paired_rows
from mfs_eeg.mfs.linear_system import LinearSystem, Residual
from mfs_eeg.mfs.loads.coils import fit_coils
from mfs_eeg.mfs.loads.contacts import fit_contacts
from mfs_eeg.mfs.loads.cortical_map import build_cortical_map
from mfs_eeg.mfs.loads.dipole_field import LayerField
from mfs_eeg.mfs.loads.dipoles import probe_dipoles
from mfs_eeg.mfs.loads.electrodes import fit_derivative, fit_electrodes, injections
from mfs_eeg.mfs.loads.reciprocal import LayeredFields, ReciprocalFit
from mfs_eeg.mfs.plain import PlainFields
from mfs_eeg.mfs.settings import Settings
from mfs_eeg.mfs.surrogate.snapshots import ChargeSnapshots
from mfs_eeg.sensors.coils import Coils
from mfs_eeg.sensors.contacts import Contacts
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.sets import Sensors

logger = logging.getLogger(__name__)


class MFS(Solver):
    """The augmented method of fundamental solutions (Ala et al.), for nested constant layers.

    It solves div(sigma grad u) = div J, with no current through the scalp. In each layer the field
    is a known singular part plus sum_j c_j / (4 pi |x - xi_j|), with the centres xi outside that
    layer. The charges c minimise the jumps of potential and normal current over all interfaces.
    The residual jumps correct the field in the brain, and tell each source's error. Building
    the model does all the solving for EEG; a source then costs a sum over centres and nearby jumps.

    Args:
        head: layers of constant conductivity, without fontanels.
        electrodes: two or more; or None, for MEG, contacts or `solve` alone.
        accuracy: multiplies the number of centres. Time grows nearly with its cube.
        tolerance: a relative error, such as 0.01. Centres are then added where the jumps call for
            them, until by `source_errors` 95% of the brain's sources at 2 mm are within it.
        eta: the centres' offset in units of their spacing, or "gcv", "loocv" or "loocv_paper" to
            choose it by cross-validation on a problem with 15% of the centres. The plain form
            chooses it at full size.
        eta_bounds: the least and the largest eta that is tried.
        ratio: centres over collocation points, the paper's R_MFS: at least 0.05, and below 1.
        form: "plain" is the paper's method; "reciprocal", "private" and "full" add, in turn,
            reciprocity, private centres and weighted rows with the correction.
        max_distance: how far from the scalp an electrode may lie, in m. None is 16% of the
            scalp's radius.
        centres: your own shared centres, as an (n, 3) array in m for each layer, outside that
            layer. They take the place of `accuracy` and `eta`, and the collocation points follow
            their number.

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
    not_saved = ("system", "residuals")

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
        centres: Sequence[ArrayLike] | None = None,
    ) -> None:
        layered(head, "MFS").constant_conductivities("MFS")
        self._settings = Settings(accuracy, eta, eta_bounds, ratio, form, tolerance)
        super().__init__(head, electrodes, max_distance)
        self._sites = None if electrodes is None else self.electrodes.positions
        self._quadratures: list[ResidualQuadrature] | None = None
        self._reached: float | None = None
        self._has_given_centres = centres is not None
        if centres is None:
            self._system = self._builder.initial_system()
        elif tolerance is None:
            self._system = self._builder.system_on(checked_centres(centres, head))
        else:
            raise InputError("A tolerance would replace the given centres. Leave out one of them.")
        given = None if centres is None else self._system.centres
        self._options = asdict(self._settings) | {"centres": given}
        if electrodes is not None:
            if self._settings.reciprocal:
                self._refine_for_electrodes()
            warn_if_poor(self.error_estimate, "lead field")
        logger.info("%r", self)

    def __repr__(self) -> str:
        error = "" if self._sites is None else f", estimated error {self.error_estimate}"
        return (
            f"<MFS: {len(self.head.surfaces)} layers, "
            f"{0 if self._sites is None else len(self._sites)} electrodes, {self.unknowns} centres, "
            f"eta {self.eta:.3g}{error}>"
        )

    @property
    def eta(self) -> float:
        """The offset of the centres that is in use, in units of their spacing.

        For given centres it is their median distance from their interface.
        """
        return self._system.eta

    @cached_property
    def eta_search(self) -> EtaCurve | None:
        """The costs by which eta was chosen; None if a number, or the centres, were given."""
        is_chosen = isinstance(self._settings.eta, str) and not self._has_given_centres
        return self._builder.eta_search() if is_chosen else None

    @property
    def centres(self) -> list[Array]:
        """Each layer's shared centres, as (n, 3) positions in m."""
        return [layer.copy() for layer in self._system.centres]

    @property
    def unknowns(self) -> int:
        """The number of shared centres in all layers, which is the number of the system's columns."""
        return sum(len(layer) for layer in self._system.centres)

    @cached_property
    def system(self) -> LinearSystem:
        """The model's own least-squares problem, as a `toolkit.LinearSystem`.

        It has the matrix of the shared centres with the model's weighted rows, the collocation
        points, the singular values, and the direct solution for any dipoles. An electrode's private
        centres are further columns of that electrode alone, and are not part of it.
        """
        interfaces = self._system.interfaces
        paired = None if self._has_given_centres else paired_rows(interfaces)
        return LinearSystem(self.head, interfaces, self._system.centres, paired)

    @property
    def condition(self) -> float:
        """The condition number of the matrix of `system`. Its singular values take some seconds."""
        return self.system.condition

    @cached_property
    def residuals(self) -> list[Residual]:
        """For each interface, the `toolkit.Residual` of each electrode's field for a current of 1 A.

        The correction and `source_errors` are made of these. For the residual of dipoles, use
        `system.solve(dipoles).residuals`.
        """
        interfaces = self._system.interfaces
        load_of = injections(interfaces, self.electrodes.positions)
        quadratures = self._quadratures or residual_quadratures(interfaces)
        jumps = residual_jumps(interfaces, quadratures, self._regular_fields(), load_of, False)
        return [
            Residual(quadrature.rule.points.copy(), *values.transpose(1, 2, 0).astype(float))
            for quadrature, values in zip(quadratures, jumps, strict=True)
        ]

    @property
    def settings(self) -> dict[str, object]:
        """The options, the chosen eta and the error estimate, as stored with a lead field."""
        chosen = {"solver": "mfs", **asdict(self._settings), "eta_used": self.eta}
        if self._has_given_centres:
            chosen["given_centres"] = self.unknowns
        if self._reached is not None:
            chosen["tolerance_reached"] = self._reached
        return chosen if self._sites is None else chosen | {"error": asdict(self.error_estimate)}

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
        return self._builder.eta_costs(self._system.interfaces).curve(np.sort(values))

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
        field = LayerField(
            self.head, self._system, self._settings, dipoles, self._sites, self._placed_sensors
        )
        if self._sites is not None and self._settings.reciprocal:
            expected = self.potentials(dipoles)
            gap, size = np.linalg.norm([field.potential(self._sites) - expected, expected], axis=1)
            if gap > 0.05 * size:
                warn(
                    f"At the electrodes the direct solution is {100 * gap / size:.0f}% off the "
                    "reciprocal one. Raise accuracy.",
                    AccuracyWarning,
                )
        return field

    def sensitivity(self, dipoles: Dipoles, direction: LayerDirection) -> Array:
        sigma = self.head.constant_conductivities("MFS")
        relative = layer_changes(self.head, direction) / sigma
        # Scaling all conductivities by s scales the potentials by 1 / s. That accounts for the
        # scalp's change, and what is left of the direction is zero in the scalp.
        result = -relative[-1] * self.potentials(dipoles)
        layers = source_layers(self.head, dipoles.positions)
        changes = self.derivative(relative - relative[-1])
        gradient = by_layer(dipoles.positions, layers, len(result), changes.leadfield)
        return result + superpose(gradient - gradient.mean(axis=0), dipoles)

    # The next two members serve the hybrid solver, and are not released.

    def fields_of(self, sensors: Sensors) -> CorrectedFields:
        """Return the reciprocal fields of the electrodes, or of coils or contacts."""
        solution = self.solution(sensors)
        assert isinstance(solution, LayeredSolution)
        assert isinstance(solution.fields, CorrectedFields)
        return solution.fields

    def derivative(self, relative: Array) -> CorrectedFields:
        """Differentiate the electrodes' fields along relative changes that are zero in the scalp."""
        sites, private = self.electrodes.positions, self._settings.private
        fit = fit_derivative(self._system, sites, private, self._electrode_fields, relative)
        return self._corrected(fit)

    def _regular_fields(self) -> list[Expansion]:
        """Return the fitted part of the electrodes' fields, which the plain form has to solve for."""
        if self._settings.reciprocal:
            return self.fields_of(self.electrodes).regular
        return self._fit_of(self.electrodes)(self._system).regular

    def _refine_for_electrodes(self) -> None:
        """Solve for the electrodes, and adopt the system with which they meet the tolerance."""
        fit = self._fit_of(self.electrodes)
        fields, self._reached = self._builder.refined(
            CorrectedFields(fit(self._system)), fit, "lead field"
        )
        self._system, self._quadratures = fields.system, fields.quadratures
        solution = LayeredSolution(self.head, self.electrodes, fields)
        self._keep(solution)

    def _solve_for(self, sensors: Sensors) -> Solution:
        if isinstance(sensors, Electrodes) and not self._settings.reciprocal:
            plain = PlainFields(self._system, sensors.positions, _FullForm(self.head, sensors))
            return LayeredSolution(self.head, sensors, plain)
        fit = self._fit_of(sensors)
        if isinstance(sensors, Electrodes):  # The system has been refined for them already.
            return LayeredSolution(self.head, sensors, self._corrected(fit(self._system)))
        what = "MEG lead field" if isinstance(sensors, Coils) else "contacts' lead field"
        fields = self._builder.refined(self._corrected(fit(self._system)), fit, what)[0]
        solution = LayeredSolution(self.head, sensors, fields)
        warn_if_poor(self._estimate(solution), what)
        return solution

    def _fit_of(self, sensors: Sensors) -> Callable[[System], ReciprocalFit]:
        """Return the function that solves any system of this head for these sensors."""
        if isinstance(sensors, Coils):
            return partial(fit_coils, coils=sensors)
        if isinstance(sensors, Contacts):
            return partial(fit_contacts, contacts=sensors.positions)
        return partial(fit_electrodes, electrodes=sensors.positions, private=self._settings.private)

    def _corrected(self, fit: ReciprocalFit) -> CorrectedFields:
        """Correct a fit in the model's own system. All such fits share their quadratures."""
        fields = CorrectedFields(fit, self._quadratures)
        self._quadratures = fields.quadratures
        return fields

    def _update_conductivities(self) -> None:
        self._system = self._system.with_conductivities(self.head.constant_conductivities("MFS"))
        self._reached = None

    def _snapshots(self, sensors: Sensors) -> Snapshots:
        if isinstance(sensors, Electrodes) and self._settings.reciprocal:
            return ChargeSnapshots(self.head, self.electrodes, self.fields_of(sensors))
        return super()._snapshots(sensors)

    @property
    def _builder(self) -> Builder:
        return Builder(self.head, self._settings, self._sites)

    @cached_property
    def _electrode_fields(self) -> LayeredFields:
        """The electrodes' uncorrected fields. The plain form solves for them only when needed."""
        if self._settings.reciprocal:
            return self.fields_of(self.electrodes).uncorrected
        return self._fit_of(self.electrodes)(self._system).fields

    @cached_property
    def _cortical_map(self) -> CorticalMap:
        return build_cortical_map(self._system, self._electrode_fields.layers[0])

    def _probes(self) -> Array:
        return probe_dipoles(self._system.interfaces[0], probe_depth(self.brain), PROBES).positions


@dataclass(frozen=True)
class _FullForm:
    """Solves for the fields of the full form, against which the plain form's errors are measured."""

    head: Head
    electrodes: Electrodes

    def __call__(self) -> CorrectedFields:
        return MFS(self.head, self.electrodes, eta=1.5).fields_of(self.electrodes)
