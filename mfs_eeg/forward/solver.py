"""The base of our own forward models."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.forward.cortical_map import CorticalMap
from mfs_eeg.forward.protocol import ForwardModel, LayerDirection, superpose
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.head.head import Bounded, Head
from mfs_eeg.head.sources import Outside
from mfs_eeg.sensors.coils import Coils, as_coils
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.placement import place_electrodes


class Solver(ForwardModel, ABC):
    """What the three solvers share: the head, the placed electrodes and the calls built on them.

    Methods without a docstring, here and in the solvers, inherit that of `ForwardModel`.
    """

    def __init__(
        self, head: Bounded, electrodes: Electrodes | None, max_distance: float | None
    ) -> None:
        if not isinstance(electrodes, Electrodes | None):
            raise InputError(
                f"The electrodes are a {type(electrodes).__name__}. "
                "Give Electrodes(positions) or read_electrodes(source)."
            )
        self.head = head
        self._placed = (
            None if electrodes is None else place_electrodes(electrodes, head, max_distance)
        )

    @property
    def electrodes(self) -> Electrodes:
        """The electrodes, projected onto the scalp."""
        return self._placement[0]

    @property
    def electrode_distances(self) -> Array:
        """How far each electrode was moved onto the scalp: (electrodes,) distances in m."""
        return self._placement[1]

    @property
    def brain(self) -> Surface:
        """The surface that carries the cortical map, and within which dipoles are sought."""
        return self.head.brain

    @abstractmethod
    def leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array: ...

    @abstractmethod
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

    @abstractmethod
    def meg_leadfield(
        self, coils: Coils, points: ArrayLike, *, outside: Outside = "raise"
    ) -> Array: ...

    @abstractmethod
    def sensitivity(self, dipoles: Dipoles, direction: LayerDirection) -> Array: ...

    def potentials(self, dipoles: Dipoles) -> Array:
        self._check_dipoles(dipoles)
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

    def _check_coils(self, coils: object) -> None:
        as_coils(coils).check_outside(self.head.scalp)

    @staticmethod
    def _check_dipoles(dipoles: object) -> None:
        if not isinstance(dipoles, Dipoles):
            raise InputError(
                f"The dipoles are a {type(dipoles).__name__}. Give Dipoles(positions, moments)."
            )

    @property
    @abstractmethod
    def _cortical_map(self) -> CorticalMap: ...

    @property
    def _placement(self) -> tuple[Electrodes, Array]:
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
