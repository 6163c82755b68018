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
from mfs_eeg.head.sources import Outside, as_sources, by_layer, source_layers
from mfs_eeg.mfs.bundle import ChargeBundle
from mfs_eeg.mfs.collocation import Interface
from mfs_eeg.mfs.cortical_map import build_cortical_map
from mfs_eeg.mfs.direct import plain_leadfield
from mfs_eeg.mfs.estimate import ErrorEstimate, estimate_error, probe_depth, probes_of, summarised
from mfs_eeg.mfs.eta import EtaCurve, eta_curve
from mfs_eeg.mfs.field import LayerField
from mfs_eeg.mfs.meg import CoilFields
from mfs_eeg.mfs.reciprocal import Injection, ReciprocalFields
from mfs_eeg.mfs.resolution import resolutions
from mfs_eeg.mfs.sampling import spread_subset
from mfs_eeg.mfs.settings import Settings
from mfs_eeg.mfs.system import System, build_interfaces
from mfs_eeg.sensors.coils import Coils, as_coils
from mfs_eeg.sensors.electrodes import Electrodes

logger = logging.getLogger(__name__)

_SEARCH_ACCURACY = 0.15  # of the reduced problem on which eta is chosen
_SEARCH_STEPS = 5
_ESTIMATED_ELECTRODES = 64


class MFS(Solver):
    """The augmented method of fundamental solutions (Ala et al.), for nested constant layers.

    It solves div(sigma grad u) = div J, with no current through the scalp. In each layer the field
    is a known singular part plus sum_j c_j / (4 pi |x - xi_j|), with the centres xi outside that
    layer. The charges c minimise the jumps of potential and normal current over all interfaces.
    Building the model does all the solving for EEG; each source then costs one sum over the centres.

    Args:
        head: layers of constant conductivity, without fontanels.
        electrodes: two or more; or None, for MEG or `solve` alone.
        accuracy: multiplies the number of centres. Time grows nearly with its cube.
        eta: the centres' offset in units of their spacing, or "gcv", "loocv" or "loocv_paper" to
            choose it by cross-validation on a reduced problem.
        eta_bounds: the least and the largest eta that is tried.
        ratio: centres over collocation points, the paper's R_MFS: at least 0.05, and below 1.
        form: "plain" is the paper's method; "reciprocal", "private" and "full" add, in turn,
            reciprocity, private centres and energy-weighted rows.
        max_distance: how far from the scalp an electrode may lie, in m. None is 16% of the
            scalp's radius.

    Attributes:
        eta_search: the `EtaCurve` from which eta was chosen, or None if a number was given.

    Warns:
        AccuracyWarning: if the error estimate is poor, or a source lies too near an interface.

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
        eta: float | str = "gcv",
        eta_bounds: tuple[float, float] = (0.6, 3.6),
        ratio: float = 0.45,
        form: str = "full",
        max_distance: float | None = None,
    ) -> None:
        self._conductivities = layered(head, "MFS").constant_conductivities("MFS")
        self._settings = Settings(accuracy, eta, eta_bounds, ratio, form)
        super().__init__(head, electrodes, max_distance)
        self._sites = None if electrodes is None else self.electrodes.positions
        self._coil_fields: CoilFields | None = None
        self.eta_search: EtaCurve | None = None
        self._system = self._factored()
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

    @property
    def centres(self) -> list[Array]:
        """Each layer's shared centres, as (n, 3) positions in m."""
        return [layer.copy() for layer in self._system.centres]

    @property
    def settings(self) -> dict[str, object]:
        """The options, the chosen eta and the error estimate, as stored with a lead field."""
        chosen = {"solver": "mfs", **asdict(self._settings), "eta_used": self.eta}
        return chosen if self._sites is None else chosen | {"error": asdict(self.error_estimate)}

    @cached_property
    def error_estimate(self) -> ErrorEstimate:
        """The EEG lead field's relative error, estimated at points that the fit did not use."""
        system, sites = self._system, self.electrodes.positions
        if not self._settings.reciprocal:
            # The plain form has no fields of electrodes to test, so a full model judges it.
            probes = probes_of(system)
            judge = MFS(self.head, self.electrodes, eta=1.5)._field(0, probes.positions)
            signals, errors = (
                np.einsum("snk,nk->sn", field, probes.moments)
                for field in (judge, self._field(0, probes.positions) - judge)
            )
            return summarised(errors, signals, probe_depth(system))
        some = spread_subset(sites, _ESTIMATED_ELECTRODES)
        return estimate_error(
            system,
            self._settings.ratio,
            [layer.select(some) for layer in self._reciprocal.regular],
            Injection(system.interfaces, sites[some]).load,
            self._reciprocal.layers[0].select(some).gradient,
            referenced=True,
        )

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
        return self._curve(self._system.interfaces, np.sort(values))

    def leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array:
        return self.gathered(points, outside, self._field)

    def unreferenced_leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array:
        return self.gathered(points, outside, self._unreferenced_field)

    def meg_leadfield(
        self, coils: Coils, points: ArrayLike, *, outside: Outside = "raise"
    ) -> Array:
        sources = as_sources(points, len(as_coils(coils)))
        layers = source_layers(self.head, sources, outside)
        self._warn_if_shallow(sources, layers >= 0, self.meg_error_estimate(coils), stacklevel=3)
        return by_layer(sources, layers, len(coils), self._solved(coils).leadfield)

    def meg_error_estimate(self, coils: Coils) -> ErrorEstimate:
        """Estimate the error of `meg_leadfield`.

        Args:
            coils: the sensors, outside the head and in its frame.

        Returns:
            The counterpart of `error_estimate` for these coils.
        """
        return self._solved(as_coils(coils)).error_estimate

    def unreliable(self, points: ArrayLike) -> Mask:
        """Tell which sources lie so near an interface that their EEG error may exceed 3%.

        Args:
            points: (n, 3) source positions in m.

        Returns:
            (n,) booleans, true within `error_estimate.reliable_depth` of an interface.
        """
        return self._near_interface(as_points(points, "Source positions"), self.error_estimate)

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
        fields = self._reciprocal.derivative(relative - relative[-1])
        layers = source_layers(self.head, dipoles.positions)
        gradient = by_layer(
            dipoles.positions, layers, len(result), lambda k, points: fields[k].gradient(points)
        )
        return result + superpose(gradient - gradient.mean(axis=0), dipoles)

    def gathered(
        self, points: ArrayLike, outside: Outside, field: Callable[[int, Array], Array]
    ) -> Array:
        """Check the sources, and fill an EEG lead field from `field(layer, points)`."""
        sources = as_sources(points, len(self.electrodes))
        layers = source_layers(self.head, sources, outside)
        self._warn_if_shallow(sources, layers >= 0, self.error_estimate, stacklevel=4)
        return by_layer(sources, layers, len(self.electrodes), field)

    def _solve_again(self) -> None:
        self._conductivities = self.head.constant_conductivities("MFS")
        self._system = self._system.with_conductivities(self._conductivities)
        self._coil_fields = None

    def _bundle(self) -> Bundle:
        if not self._settings.reciprocal:
            return Bundle(self)
        return ChargeBundle(self, self._system, self._reciprocal)

    @cached_property
    def _cortical_map(self) -> CorticalMap:
        return build_cortical_map(self._system, self._reciprocal.layers[0])

    @cached_property
    def _reciprocal(self) -> ReciprocalFields:
        return ReciprocalFields(self._system, self.electrodes.positions, self._settings.private)

    def _field(self, layer: int, points: Array) -> Array:
        field = self._unreferenced_field(layer, points)
        field -= field.mean(axis=0)
        return field

    def _unreferenced_field(self, layer: int, points: Array) -> Array:
        if self._settings.reciprocal:
            # The current leaves evenly over the scalp, so the scalp's mean is the reference.
            return self._reciprocal.layers[layer].gradient(points)
        return plain_leadfield(self._system, self.electrodes.positions, layer, points)

    def _solved(self, coils: Coils) -> CoilFields:
        fields = self._coil_fields
        if fields is None or fields.coils is not coils:
            fields = self._coil_fields = CoilFields(self._system, self._settings.ratio, coils)
            _warn_if_poor(fields.error_estimate, "MEG lead field")
        return fields

    def _interfaces(self, accuracy: float) -> list[Interface]:
        chosen = resolutions(self.head, accuracy, self._sites)
        return build_interfaces(self.head, chosen, self._settings.ratio, self._settings.pointwise)

    def _curve(self, interfaces: list[Interface], etas: Array) -> EtaCurve:
        sites = self._sites if self._settings.reciprocal else None
        return eta_curve(interfaces, etas, sites, self._settings.private)

    def _factored(self) -> System:
        settings = self._settings
        interfaces = self._interfaces(settings.accuracy)
        if not isinstance(settings.eta, str):
            return System(interfaces, settings.eta)
        reduced = self._interfaces(min(_SEARCH_ACCURACY, settings.accuracy))
        self.eta_search = self._curve(reduced, np.geomspace(*settings.eta_bounds, _SEARCH_STEPS))
        system = System(interfaces, self.eta_search.best(settings.eta))
        # The full problem loses rank a little sooner than the reduced one.
        while not system.least_squares.full_rank and system.eta > settings.eta_bounds[0]:
            system = System(interfaces, max(0.8 * system.eta, settings.eta_bounds[0]))
        return system

    def _near_interface(self, points: Array, estimate: ErrorEstimate) -> Mask:
        depth = estimate.reliable_depth
        return np.any(
            [surface.distance(points, depth) < depth for surface in self.head.surfaces], 0
        )

    def _warn_if_shallow(
        self, points: Array, valid: Mask, estimate: ErrorEstimate, stacklevel: int
    ) -> None:
        shallow = np.flatnonzero(valid & self._near_interface(points, estimate))
        if len(shallow):
            warnings.warn(
                f"Sources {listed(shallow)} lie within {1e3 * estimate.reliable_depth:.2g} mm of an "
                "interface, where their error may exceed 3%. Move them deeper, or raise accuracy.",
                AccuracyWarning,
                stacklevel=stacklevel,
            )


def _warn_if_poor(estimate: ErrorEstimate, what: str) -> None:
    if estimate.poor:
        warnings.warn(
            f"The {what} is poor: its estimated error is {estimate}. Raise accuracy, keep the "
            "other options at their defaults, or use fem_reference.FEM.",
            AccuracyWarning,
            stacklevel=3,
        )
