"""Sets that join electrodes, coils and contacts, and the comparison of sensors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfs_eeg.base.arrays import Array, lengths
from mfs_eeg.sensors.coils import Coils
from mfs_eeg.sensors.contacts import Contacts
from mfs_eeg.sensors.electrodes import Electrodes

# Sensors of one kind, for which a solver computes one lead field.
Sensors = Electrodes | Coils | Contacts

# The kinds of channel with their units. Channels of one kind share a level of noise.
UNITS = {"eeg": "V", "ieeg": "V", "mag": "T", "grad": "T/m"}
# A channel's first integration point lies on its pickup coil. These distances from that point, in m,
# hold that coil and the whole gradiometer. Points beyond belong to the references that compensate it.
_PICKUP_COIL, _GRADIOMETER = 0.03, 0.065
# A pickup coil whose weights sum to more is divided by a baseline, and so is in T/m.
_PER_METRE = 4


@dataclass(frozen=True, eq=False)
class SensorSet:
    """The sensors of one or more `parts` in order. Each part is electrodes, coils or contacts."""

    parts: tuple[Electrodes | Coils | Contacts, ...]

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    @cached_property
    def positions(self) -> Array:
        """The (sensors, 3) positions in m. A coil's is the weighted mean of its own points."""
        return np.vstack([_places(part) for part in self.parts])

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """The kind of each sensor, as a key of `UNITS`."""
        return tuple(kind for part in self.parts for kind in _kinds(part))


def _places(part: Electrodes | Coils | Contacts) -> Array:
    if not isinstance(part, Coils):
        return part.positions
    weights = _weights_within(part, _GRADIOMETER)
    return (weights[..., None] * part.points).sum(axis=1) / weights.sum(axis=1, keepdims=True)


def _weights_within(coils: Coils, distance: float) -> Array:
    """Return the sizes of the weights, with zero for points far from their channel's first one."""
    first = (coils.weights != 0).argmax(axis=1)
    steps = coils.points - coils.points[np.arange(len(coils)), first, None]
    return np.abs(coils.weights) * (lengths(steps) < distance)


def _kinds(part: Electrodes | Coils | Contacts) -> list[str]:
    if not isinstance(part, Coils):
        return ["eeg" if isinstance(part, Electrodes) else "ieeg"] * len(part)
    sizes = _weights_within(part, _PICKUP_COIL).sum(axis=1)
    return ["grad" if size > _PER_METRE else "mag" for size in sizes]


def same_sensors(first: object, second: object) -> bool:
    """Tell whether two sets would get the same solution, as two readings of one file do."""
    if first is second:
        return True
    if isinstance(first, Coils) and isinstance(second, Coils):
        fields: tuple[str, ...] = ("points", "normals", "weights")
    elif isinstance(first, Contacts) and isinstance(second, Contacts):
        fields = ("positions", "max_distance")
    else:
        return False
    ours, theirs = _transforms(first), _transforms(second)
    return (
        (first.names, first.frame, ours.keys()) == (second.names, second.frame, theirs.keys())
        and all(np.array_equal(ours[name], theirs[name]) for name in ours)
        and all(np.array_equal(getattr(first, name), getattr(second, name)) for name in fields)
    )


def _transforms(sensors: Coils | Contacts) -> dict[str, Array]:
    """Return every transform that can change where a model places the sensors."""
    frame = sensors.full_frame
    return frame.routes | ({} if frame.head_to_mri is None else {"trans": frame.head_to_mri})
