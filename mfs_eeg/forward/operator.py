"""The forward operator: all that fitting knows of a solver, for one set of sensors."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mfs_eeg.base.arrays import Array, lengths
from mfs_eeg.base.errors import AccuracyWarning, InputError
from mfs_eeg.base.notices import withheld
from mfs_eeg.forward.adapter import AdaptedModel
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.forward.solution import Solution
from mfs_eeg.forward.solver import Solver
from mfs_eeg.forward.surrogate.interpolant import Interpolant
from mfs_eeg.forward.surrogate.ranges import Ranges
from mfs_eeg.head.sources import inner_point
from mfs_eeg.head.variation import Tissue
from mfs_eeg.sensors.contacts import Contacts
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.sets import SensorSet

Value = TypeVar("Value")

# The radii of a meshed sphere differ by less than this share, and a brain's by far more.
_ROUND = 0.02


def operator_of(model: Any, sensors: Electrodes | SensorSet) -> "Operator":
    """Return the operator of one of our solvers, or of any other `ForwardModel`."""
    return Operator(model if isinstance(model, Solver) else AdaptedModel(model), sensors)


class Operator:
    """The gain of some sensors, its reliability, and its dependence on the conductivities.

    A gain is a (sensors, points, 3) lead field. With several kinds of sensors their rows follow
    one another, each kind in its own unit, and each kind of potential in its own average reference.

    Attributes:
        brain: the surface within which dipoles are sought.
        contacts: the intracranial contacts among the sensors, as the model has placed them.
        is_eeg: whether the sensors are scalp electrodes alone.
        has_cortical_map: whether `cortical_map` can be called.
    """

    def __init__(self, model: Solver | AdaptedModel, sensors: Electrodes | SensorSet) -> None:
        self._model, self._sensors, self.brain = model, sensors, model.brain
        parts = (sensors,) if isinstance(sensors, Electrodes) else sensors.parts
        self._solutions = [model.solution(part) for part in parts]
        self._placed = tuple(solution.sensors for solution in self._solutions)
        self.contacts = next((part for part in self._placed if isinstance(part, Contacts)), None)
        self.is_eeg = isinstance(sensors, Electrodes)
        self.has_cortical_map = self.is_eeg and model.cortical_map is not None
        # Fits run on one thread. A solver that solves on first use should do so now, with all.
        self.gain(inner_point(self.brain)[None])

    def gain(self, points: Array) -> Array:
        """Return the gain at points that are known to lie in the brain, without checks."""
        return np.vstack([solution.gain(points) for solution in self._solutions])

    def checked_gain(self, points: Array) -> tuple[Array, bool]:
        """Return the gain, and whether the solver takes it to be accurate at all these points."""
        return _checked_gain(self._solutions, points)

    def cortical_map(self, data: Array, noise: float | None, whitener: Array) -> CauchyData:
        """Carry electrode values to the brain's surface, as `ForwardModel.cortical_map` does."""
        assert self._model.cortical_map is not None
        return self._model.cortical_map(data, noise=noise, whitener=whitener)

    def conductivity_of(self, tissue: Tissue) -> float:
        """Return a tissue's conductivity in S/m."""
        return self._model.conductivity_of(tissue)

    def has(self, tissue: Tissue) -> bool:
        """Tell whether the head has such a tissue, of one conductivity."""
        try:
            self.conductivity_of(tissue)
        except InputError:
            return False
        return True

    @cached_property
    def is_sphere(self) -> bool:
        """Whether the brain is a sphere, exact or meshed."""
        return bool(
            np.ptp(lengths(self.brain.nodes - self.brain.centre)) < _ROUND * self.brain.radius
        )

    @property
    def is_template(self) -> bool:
        """Whether the head is the average one."""
        return self.brain.frame.is_template_head

    def same_tissue(self, first: Tissue, second: Tissue) -> bool:
        """Tell whether two names or indices mean the same tissue."""
        return self._model.same_tissue(first, second)

    def with_conductivities(self, conductivities: Mapping[Tissue, float]) -> "Operator":
        """Solve the head again with other conductivities, for the same sensors."""
        return Operator(self._model.nearby(conductivities), self._sensors)

    def vary(self, ranges: Ranges, tolerance: float) -> "VaryingOperator":
        """Interpolate the gain over ranges of conductivities, to within a relative error."""
        parts = [self._model.interpolant(part, ranges, tolerance) for part in self._placed]
        return VaryingOperator(parts)

    def cached(self, name: str, compute: Callable[[], Value]) -> Value:
        """Compute something from the gain once, and keep it for later fits with these sensors."""
        return self._model.cache.get(name, self._placed, compute)


class VaryingOperator:
    """An operator's gain as a function of the logarithms of some conductivities."""

    def __init__(self, parts: Sequence[Interpolant]) -> None:
        self._parts, self.tissues = parts, list(parts[0].ranges)

    def gain_and_derivatives(self, points: Array, logs: Array) -> Array:
        """Return the gain, then its derivative by each logarithm: (1 + d, sensors, points, 3)."""
        return np.hstack([part.gain_and_derivatives(points, logs) for part in self._parts])

    def checked_gain(self, points: Array, logs: Array) -> tuple[Array, bool]:
        """Return what `Operator.checked_gain` does, at these conductivities."""
        return _checked_gain([part.solution_at(logs) for part in self._parts], points)


def _checked_gain(solutions: Sequence[Solution], points: Array) -> tuple[Array, bool]:
    with withheld(AccuracyWarning) as complaints:
        gain = np.vstack([solution.checked_gain(points) for solution in solutions])
    return gain, not complaints
