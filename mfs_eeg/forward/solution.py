"""What a solver computes for one kind of sensors: their lead field at any source, and its errors."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.base.errors import AccuracyWarning, listed
from mfs_eeg.base.notices import warn, withheld
from mfs_eeg.forward.estimate import POOR
from mfs_eeg.head.head import Bounded, Head
from mfs_eeg.head.sources import Outside, layer_chunks, source_layers
from mfs_eeg.sensors.coils import Coils
from mfs_eeg.sensors.contacts import SUNKEN, Contacts, off_contacts
from mfs_eeg.sensors.sets import Sensors


class Solution(ABC):
    """The lead field of electrodes, coils or contacts that have been placed in a head.

    Every lead field has the shape (sensors, sources, 3). Unless its name says otherwise, a method
    returns potentials in the average reference. A single sensor keeps the mean over the scalp.
    """

    def __init__(self, head: Bounded, sensors: Sensors) -> None:
        self.head, self.sensors = head, sensors

    @abstractmethod
    def unreferenced_leadfield(self, sources: Array, outside: Outside) -> Array:
        """Check the sources, and return their lead field against the mean over the scalp.

        Warn of the sources at which it is inaccurate.
        """

    def leadfield(self, sources: Array, outside: Outside) -> Array:
        """Check the sources, return their lead field, and warn where it is inaccurate."""
        return self._referenced(self.unreferenced_leadfield(sources, outside))

    def errors(self, sources: Array, outside: Outside) -> Array:
        """Return each source's estimated relative error, or NaN where there is no estimate."""
        return np.full(len(sources), np.nan)

    def leadfield_and_errors(self, sources: Array, outside: Outside) -> tuple[Array, Array]:
        """Return `leadfield` and `errors`. A subclass may get both from one evaluation."""
        return self.leadfield(sources, outside), self.errors(sources, outside)

    def gain(self, points: Array) -> Array:
        """Return the lead field at points that are known to lie in the brain, without warnings.

        This is what a fit calls at every step. A point that happens to lie on a contact, where
        the field is infinite, is moved a little.
        """
        return self._gain(self._off_contacts(points))

    def checked_gain(self, points: Array) -> Array:
        """Return the `gain` at a fit's final points, and warn where it is inaccurate."""
        return self.leadfield(points, "raise")

    def _gain(self, points: Array) -> Array:
        with withheld(AccuracyWarning):
            return self.leadfield(points, "raise")

    def _off_contacts(self, points: Array) -> Array:
        if not isinstance(self.sensors, Contacts):
            return points
        brain = self.head.brain
        return off_contacts(points, self.sensors, 2 * SUNKEN * brain.radius, brain.centre)

    def _referenced(self, field: Array) -> Array:
        if not isinstance(self.sensors, Coils) and len(field) > 1:
            field -= field.mean(axis=0)
        return field


class FieldsByLayer(Protocol):
    """A lead field that can be evaluated at points whose layer is known, without a reference."""

    def leadfield(self, layer: int, points: Array) -> Array:
        """Return the (sensors, points, 3) lead field."""

    def leadfield_and_errors(self, layer: int, points: Array) -> tuple[Array, Array]:
        """Return the lead field, and the (points,) relative errors that are estimated with it."""


class LayeredSolution(Solution):
    """A solution in a head of nested layers, whose errors come with the lead field."""

    head: Head

    def __init__(self, head: Head, sensors: Sensors, fields: FieldsByLayer) -> None:
        super().__init__(head, sensors)
        self.fields = fields

    def layers_of(self, sources: Array, outside: Outside) -> Indices:
        """Return each source's layer, and -1 for one that is masked."""
        return source_layers(self.head, sources, outside)

    def unreferenced_leadfield(self, sources: Array, outside: Outside) -> Array:
        return self._checked(sources, outside)[0]

    def leadfield_and_errors(self, sources: Array, outside: Outside) -> tuple[Array, Array]:
        field, errors = self._checked(sources, outside)
        return self._referenced(field), errors

    def _checked(self, sources: Array, outside: Outside) -> tuple[Array, Array]:
        """Return the unreferenced lead field and its errors, and warn where they are large."""
        layers = self.layers_of(sources, outside)
        self._say_where(layers)
        field, errors = np.empty((len(self.sensors), len(sources), 3)), np.zeros(len(sources))
        field[:, layers < 0] = np.nan
        for layer, some in layer_chunks(layers):
            field[:, some], errors[some] = self.fields.leadfield_and_errors(layer, sources[some])
        if len(poor := np.flatnonzero(errors > POOR)):
            warn(
                f"Sources {listed(poor)} may be more than 3% off, and up to {errors.max():.0%}; "
                "source_errors tells each one's error. Give a tolerance or a higher accuracy, or "
                "keep the sources away from the interfaces if you can.",
                AccuracyWarning,
            )
        return field, np.where(layers < 0, np.nan, errors)

    def errors(self, sources: Array, outside: Outside) -> Array:
        errors = np.full(len(sources), np.nan)
        for layer, some in layer_chunks(self.layers_of(sources, outside)):
            errors[some] = self.fields.leadfield_and_errors(layer, sources[some])[1]
        return errors

    def _gain(self, points: Array) -> Array:
        return self._referenced(self.fields.leadfield(0, points))

    def _say_where(self, layers: Indices) -> None:
        """Warn of sources that lie where they are unlikely to be meant. Any layer will do here."""
