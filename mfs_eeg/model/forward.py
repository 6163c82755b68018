"""The protocol through which the inverse code and the studies use any solver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.model.arrays import Array, as_finite
from mfs_eeg.model.cauchy import CauchyData
from mfs_eeg.model.coils import Coils
from mfs_eeg.model.dipoles import Dipoles
from mfs_eeg.model.electrodes import Electrodes
from mfs_eeg.model.errors import InputError
from mfs_eeg.model.head import Head
from mfs_eeg.model.regularization import CorticalMap
from mfs_eeg.model.sources import Outside
from mfs_eeg.model.surface import Surface

# A change of conductivity: 1 S/m in the layer of this name or index, or one value a layer.
LayerDirection = int | str | Sequence[float] | Array


class Bounded(Protocol):
    """A head of any kind, as far as sensors and dipoles are concerned."""

    @property
    def brain(self) -> Surface: ...

    @property
    def scalp(self) -> Surface: ...


@runtime_checkable
class ForwardModel(Protocol):
    """A linear map from dipoles to sensors. All potentials are average-referenced."""

    @property
    def electrodes(self) -> Electrodes:
        """The electrodes, projected onto the scalp."""

    @property
    def brain(self) -> Surface:
        """The surface that carries the cortical map, and within which dipoles are sought."""

    def leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array:
        """Return (n_electrodes, n_points, 3) potentials of unit dipoles, in V/(A m)."""

    def meg_leadfield(
        self, coils: Coils, points: ArrayLike, *, outside: Outside = "raise"
    ) -> Array:
        """Return (n_coils, n_points, 3) signals of unit dipoles, in T/(A m) or T/(A m^2)."""

    def potentials(self, dipoles: Dipoles) -> Array:
        """Return the (n_electrodes,) potentials of all the dipoles together, in V."""

    def sensitivity(self, dipoles: Dipoles, direction: LayerDirection) -> Array:
        """Return the derivative of `potentials` along a change of conductivity, in V/(S/m)."""

    def cortical_map(
        self, data: ArrayLike, *, noise: float | None = None, whitener: ArrayLike | None = None
    ) -> CauchyData:
        """Carry (n_electrodes,) potentials, in any reference, to the brain's surface.

        Only `whitener @ data` is fitted, so a (rank, n_electrodes) whitener expresses noise
        covariance, projectors and bad channels. `noise` is the standard deviation of those values;
        without it the regularisation is chosen by GCV.
        """


class Solver(ABC):
    """What the three solvers share: the head, the placed electrodes and the calls built on them."""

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
            None if electrodes is None else electrodes.placed_on(head.scalp, max_distance)
        )

    @property
    def electrodes(self) -> Electrodes:
        """The electrodes, projected onto the scalp."""
        return self._placement[0]

    @property
    def electrode_distances(self) -> Array:
        """How far each electrode was moved, in metres."""
        return self._placement[1]

    @property
    def brain(self) -> Surface:
        """The surface that carries the cortical map, and within which dipoles are sought."""
        return self.head.brain

    @abstractmethod
    def leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array:
        """Return (n_electrodes, n_points, 3) potentials of unit dipoles, in V/(A m)."""

    def potentials(self, dipoles: Dipoles) -> Array:
        """Return the (n_electrodes,) potentials of all the dipoles together, in V."""
        return superpose(self.leadfield(dipoles.positions), dipoles)

    def cortical_map(
        self,
        data: ArrayLike,
        *,
        noise: float | None = None,
        whitener: ArrayLike | None = None,
        strength: float | None = None,
    ) -> CauchyData:
        """Carry electrode values to the brain's surface; see `ForwardModel.cortical_map`.

        `strength` fixes the regularisation, relative to the best-seen pattern (1e-10 to 100).
        """
        return self._cortical_map(data, noise, whitener, strength)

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


def superpose(leadfield: Array, dipoles: Dipoles) -> Array:
    """Sum a lead field at the dipoles' positions against their moments."""
    return np.einsum("snk,nk->s", leadfield, dipoles.moments)


def layer_changes(head: Head, direction: LayerDirection) -> Array:
    """Return a direction as one change of conductivity a layer."""
    if isinstance(direction, str | int | np.integer):
        return np.eye(len(head.names))[head.layer_index(direction)]
    if callable(direction):
        raise InputError("This solver varies whole layers only. Use fem_reference.FEM.")
    return as_finite(direction, "The changes of conductivity", (len(head.names),))
