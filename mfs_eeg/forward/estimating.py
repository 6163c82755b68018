"""The base of the solvers that can tell their own errors."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, Mask, as_points
from mfs_eeg.base.errors import InputError
from mfs_eeg.forward.estimate import POOR, ErrorEstimate, probe_depth, probes_under
from mfs_eeg.forward.solver import Solver
from mfs_eeg.head.sources import Outside
from mfs_eeg.sensors.coils import Coils
from mfs_eeg.sensors.contacts import Contacts
from mfs_eeg.sensors.sets import Sensors


class Estimating(Solver):
    """Each source's error and their summaries, from a solver's `_errors`."""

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
        from both.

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
        if coils is not None:
            self._check_coils(coils)
        if contacts is None:
            return self._errors(coils, sources, outside)
        placed = self.placed_contacts(contacts)
        touching = self._on_contacts(placed, sources, outside)
        return np.where(touching, np.nan, self._errors(placed, sources, outside))

    @cached_property
    def error_estimate(self) -> ErrorEstimate:
        """A summary of `source_errors`, for shallow sources."""
        return self._summary(None)

    def meg_error_estimate(self, coils: Coils) -> ErrorEstimate:
        """Estimate the error of `meg_leadfield`.

        Args:
            coils: the sensors, outside the head and in its frame.

        Returns:
            The counterpart of `error_estimate` for these coils.
        """
        self._check_coils(coils)
        return self._summary(coils)

    def ieeg_error_estimate(self, contacts: Contacts) -> ErrorEstimate:
        """Estimate the error of `ieeg_leadfield`.

        Args:
            contacts: inside the skull, and in the head's frame.

        Returns:
            The counterpart of `error_estimate` for these contacts.
        """
        return self._summary(self.placed_contacts(contacts))

    def unreliable(self, points: ArrayLike) -> Mask:
        """Tell which sources' EEG may be more than 3% off.

        Args:
            points: (n, 3) source positions in m.

        Returns:
            (n,) booleans, true by `source_errors`, and on an interface or outside the head.
        """
        return ~(self.source_errors(points, outside="mask") <= POOR)

    @abstractmethod
    def _errors(self, sensors: Sensors, sources: Array, outside: Outside) -> Array: ...

    def _probes(self) -> Array:
        return probes_under(self.brain)

    def _summary(self, sensors: Sensors) -> ErrorEstimate:
        errors = self._errors(sensors, self._probes(), "mask")
        return ErrorEstimate.of(errors[np.isfinite(errors)], probe_depth(self.brain))
