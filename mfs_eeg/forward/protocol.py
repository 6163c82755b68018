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
    """A linear map from dipoles to sensors: what every solver answers.

    The potential u solves div(sigma grad u) = div J, where J is the sum of the dipoles
    q delta(x - c), with no current through the scalp. All potentials are average-referenced.
    Any object with these members is a forward model; it need not inherit from this class.

    Example:
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> model = mfs.SphereSeries(head, mfs.Electrodes.on_sphere(32, 0.060))
        >>> isinstance(model, mfs.ForwardModel)
        True
        >>> dipole = mfs.Dipoles([0, 0, 0.03], [0, 0, 1e-8])
        >>> gain = model.leadfield(dipole.positions)
        >>> abs(gain[:, 0] @ dipole.moments[0] - model.potentials(dipole)).max().item() < 1e-15
        True
    """

    @property
    def electrodes(self) -> Electrodes:
        """The electrodes, projected onto the scalp."""

    @property
    def brain(self) -> Surface:
        """The surface that carries the cortical map, and within which dipoles are sought."""

    def leadfield(self, points: ArrayLike, *, outside: Outside = "raise") -> Array:
        """Return the potentials of unit dipoles along x, y and z at each point.

        Args:
            points: (n, 3) source positions in m.
            outside: for a source outside the head or on an interface, "raise" an `InputError`, or
                "mask" it with NaN.

        Returns:
            (electrodes, n, 3) average-referenced potentials in V/(A m).
        """

    def meg_leadfield(
        self, coils: Coils, points: ArrayLike, *, outside: Outside = "raise"
    ) -> Array:
        """Return the MEG signals of unit dipoles along x, y and z, volume currents included.

        Our solvers keep their solution for the coils that were given last.

        Args:
            coils: the sensors, outside the head and in its frame.
            points: (n, 3) source positions in m.
            outside: for a source outside the head or on an interface, "raise" an `InputError`, or
                "mask" it with NaN.

        Returns:
            (coils, n, 3) signals in T/(A m), or in T/(A m^2) for sensors that measure T/m.
        """

    def potentials(self, dipoles: Dipoles) -> Array:
        """Return the potentials of all the dipoles together.

        Args:
            dipoles: sources inside the head.

        Returns:
            (electrodes,) average-referenced potentials in V.
        """

    def sensitivity(self, dipoles: Dipoles, direction: LayerDirection) -> Array:
        """Return the derivative of `potentials` along a change of conductivity.

        That is du/dt at t = 0, for the conductivity sigma + t * direction.

        Args:
            dipoles: sources inside the head.
            direction: the name or index of the one layer that changes, or (layers,) weights.

        Returns:
            (electrodes,) derivatives in V/(S/m).
        """

    def cortical_map(
        self, data: ArrayLike, *, noise: float | None = None, whitener: ArrayLike | None = None
    ) -> CauchyData:
        """Carry one sample of electrode values to the brain's surface.

        Args:
            data: (electrodes,) potentials in V, in any reference.
            noise: the standard deviation of the fitted values: in V without a whitener. None
                chooses the regularisation by GCV.
            whitener: a (rank, electrodes) matrix. Only `whitener @ data` is fitted, so it expresses
                noise covariance, projectors and bad channels.

        Returns:
            The potential and its normal derivative on the brain's surface.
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
