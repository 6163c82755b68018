"""Intracranial contacts, and their place in a head."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mfs_eeg.base.arrays import (
    Array,
    Mask,
    as_points,
    as_positive,
    lengths,
    set_fields,
    unit,
)
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.base.limits import MAX_SENSORS
from mfs_eeg.base.notices import warn
from mfs_eeg.geometry.frames import moved
from mfs_eeg.geometry.named_frames import Frame
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.sensors.framed import Framed
from mfs_eeg.sensors.names import channel_names

# These distances are fractions of the inner skull's radius.
# Brain shift or registration may put a contact this far outside the inner skull: 10 mm in an adult.
_FARTHEST = 0.12
SUNKEN = 1e-4  # a contact on the inner skull is put this far inside, so that it lies within a layer
_NEGLIGIBLE = 1e-3  # a shorter move is due to rounding or to flat facets, and is not reported
_BEYOND_METRES = 10  # contacts that lie this far from the centre cannot be in metres


@dataclass(frozen=True, eq=False, repr=False)
class Contacts(Framed):
    """Point contacts inside the skull: of depth electrodes (sEEG, DBS), grids and strips (ECoG).

    Args:
        positions: (n, 3) positions in m.
        names: one a contact; C1, C2, ... by default.
        max_distance: how far outside the inner skull a contact may lie, in m, and be moved in. None
            is 12% of its radius.
        notes: what `read_contacts` did.
        to_head: the rigid (4, 4) transform from these coordinates to MNE's head frame, with its
            shift in m, where it is known.
        frame: the name of the positions' frame, such as "head", "mri", "scanner RAS" or "mni". A
            solver converts them into its head's frame, or refuses them. None, for an unknown frame,
            leaves them where they are.
        links: further transforms that came with the positions. The readers set it.

    Example:
        >>> import mfs_eeg as mfs
        >>> mfs.Contacts([[0, 0, 0.030], [0, 0, 0.035]], names=("A1", "A2"))
        <Contacts: 2 (A1, A2)>
    """

    positions: Array
    names: tuple[str, ...] = ()
    max_distance: float | None = None
    notes: tuple[str, ...] = ()
    to_head: Array | None = None
    frame: str | None = None
    links: Frame | None = None
    noun = "The implant"

    def __post_init__(self) -> None:
        positions = as_points(self.positions, "Contact positions", MAX_SENSORS)
        if not len(positions):
            raise InputError("There are no contacts. Give at least one position.")
        set_fields(self, positions=positions, names=channel_names(self.names, len(positions), "C"))
        if self.max_distance is not None:
            as_positive(self.max_distance, "max_distance")
        self._check_frame_fields()

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"<Contacts: {len(self)} ({listed(self.names, 4)})>"

    @cached_property
    def tree(self) -> KDTree:
        """A tree in which to search for the nearest contact."""
        return KDTree(self.positions)

    def transformed(self, matrix: Array) -> "Contacts":
        """Move the contacts into another frame.

        Args:
            matrix: an affine (4, 4) transform as an array, with its shift in m.

        Returns:
            New contacts of unknown `frame`. After a rigid transform, a known `to_head` still leads
            to the head frame.
        """
        return self._transformed(matrix)

    def _moved(self, matrix: Array) -> "Contacts":
        return replace(self, positions=moved(matrix, self.positions))


def as_contacts(contacts: object) -> Contacts:
    """Return the argument if it is `Contacts`, and otherwise refuse it."""
    if not isinstance(contacts, Contacts):
        raise InputError(
            f"The contacts are a {type(contacts).__name__}. Give Contacts(positions) or "
            "read_contacts(source)."
        )
    return contacts


def placed_in(
    contacts: Contacts, cavity: Surface, in_fluid: Callable[[Array], Mask] | None = None
) -> Contacts:
    """Move the contacts that lie just outside the inner skull into it, and refuse those far out.

    `in_fluid` tells which points lie in CSF although they are outside `cavity`. Those stay.
    """
    positions, radius = contacts.positions.copy(), cavity.radius
    heights = cavity.signed_distance(positions)
    stray = heights > -SUNKEN * radius / 4
    if not stray.any():
        return contacts
    if in_fluid is not None:
        stray[stray] = ~in_fluid(positions[stray])
    _check_near(contacts, np.where(stray, heights, 0.0), cavity)
    if (outside := stray & (heights > _NEGLIGIBLE * radius)).any():
        warn(
            f"{outside.sum()} of {len(contacts)} contacts lie outside the inner skull, by up to "
            f"{1e3 * heights[outside].max():.1f} mm, and are moved in: "
            f"{listed(np.array(contacts.names)[outside])}.",
        )
    if stray.any():
        feet, normals = cavity.project(positions[stray])
        positions[stray] = feet - SUNKEN * radius * normals
    return replace(contacts, positions=positions)


def on_contacts(points: Array, contacts: Contacts, radius: float) -> Mask:
    """Tell which points lie on a contact, in a brain of this radius."""
    return contacts.tree.query(points)[0] < SUNKEN * radius


def off_contacts(points: Array, contacts: Contacts, gap: float, centre: Array) -> Array:
    """Move points that are nearer than `gap` to a contact out to that distance from it."""
    distances, nearest = contacts.tree.query(points)
    if not (close := distances < gap).any():
        return points
    sites, result = contacts.positions[nearest[close]], points.copy()
    # The step leans inward because contacts are often on the brain's surface. The tiny offset keeps
    # that direction defined for a contact at the very centre.
    inward = unit(centre - sites + 1e-9 * gap)
    result[close] = sites + gap * unit(points[close] - sites + 0.1 * gap * inward)
    return result


def _check_near(contacts: Contacts, heights: Array, cavity: Surface) -> None:
    distance = np.median(lengths(contacts.positions - cavity.centre))
    if distance > _BEYOND_METRES * cavity.radius:
        raise InputError(
            f"The contacts lie {distance:.3g} m from the brain, which looks like millimetres or "
            "centimetres. Give their positions in metres, or their file's unit (unit=, --electrode-unit)."
        )
    limit = contacts.max_distance or _FARTHEST * cavity.radius
    if len(far := np.flatnonzero(heights > limit)):
        worst = far[np.argsort(-heights[far])]
        culprits = listed(f"{contacts.names[k]} ({1e3 * heights[k]:.0f} mm)" for k in worst)
        raise InputError(
            f"{len(far)} of {len(contacts)} contacts lie more than {1e3 * limit:.0f} mm outside the "
            f"inner skull: {culprits}. Check their unit (unit), apply the head-to-MRI transform "
            "(trans), leave out contacts in the bone or the scalp (exclude), or raise the contacts' "
            "max_distance."
        )
