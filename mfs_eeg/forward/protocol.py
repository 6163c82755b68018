"""The protocol through which the inverse code and the studies use any solver."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, as_finite
from mfs_eeg.base.errors import InputError
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.head.head import Head
from mfs_eeg.head.sources import Outside
from mfs_eeg.sensors.coils import Coils
from mfs_eeg.sensors.electrodes import Electrodes

# A change of conductivity: 1 S/m in the layer of this name or index, or one value a layer.
LayerDirection = int | str | Sequence[float] | Array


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
