"""A whole head from a scalp and the separate bones of an infant's skull."""

import numpy as np

from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.base.errors import InputError
from mfs_eeg.geometry.frames import fit_sphere
from mfs_eeg.geometry.star import nested, star
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.geometry.triangle_tree import TriangleTree
from mfs_eeg.head.anatomy import Anatomy, extent_in_words, missing_skull, surface_on_rays
from mfs_eeg.head.openings import mapped_openings

_SMOOTHING = 0.04  # of the skull's radius
_LEAST = 0.012  # of that radius: the thinnest layer, 0.7 mm in a newborn
_LEAST_COVER, _MOST_OUTSIDE = 0.25, 0.05
_THICKEST = 0.2  # of the radius; a ray that stays longer in a bone runs along it


def anatomy_of_plates(scalp: Surface, vertices: Array, faces: Indices) -> Anatomy:
    """Return an inner and an outer skull through the plates, within the scalp."""
    outside = 1 - scalp.contains(vertices).mean()
    if outside > _MOST_OUTSIDE:
        raise InputError(
            f"{outside:.0%} of the bone plates' vertices lie outside the scalp. Give the scalp "
            "first, and both in one frame and one unit."
        )
    rays, centre = star(), _centre(scalp, vertices)
    entries, exits = TriangleTree(vertices, faces).first_crossings(centre, rays.rays).T
    bone, skin = np.isfinite(entries), scalp.exits(centre, rays.rays)
    whole = bone & (exits < (1 + _THICKEST) * entries)
    if whole.mean() < _LEAST_COVER:
        raise InputError(
            f"Bone with an inner and an outer face covers {whole.mean():.0%} of the directions "
            "from the head's middle. Give all plates, each with both its faces."
        )
    radius, base = float(np.median(entries[bone])), missing_skull(bone)
    thickness, cover = (
        np.median(exits[whole] - entries[whole]),
        np.median(skin[whole] - exits[whole]),
    )
    inner, outer = (rays.fitted(side, whole, _SMOOTHING * radius) for side in (entries, exits))
    # Under the plates the scalp may be as thin as it is; where the skull is invented, it is usual.
    margins = np.where(base, max(cover, _LEAST * radius), _LEAST * radius)
    room = rays.least_around((skin - margins) / rays.along_rays(outer))
    invented = rays.least_around(1.0 * ~base) == 0
    outer_kept = outer * np.minimum(room, 1)
    inner = outer_kept - np.where(invented, thickness, outer - inner)
    radii = nested([inner, outer_kept], anchor=1, least=_LEAST * radius)

    gaps, middle = ~bone & ~base, rays.along_rays(radii[1])
    notes = [
        f"The skull runs through the bone plates, whose median thickness is {1e3 * thickness:.1f} mm."
    ]
    if gaps.any():
        notes.append(f"Its fontanels and sutures cover {extent_in_words(centre, middle, gaps)}.")
    if base.any():
        where = extent_in_words(centre, middle, base)
        notes.append(f"Its open base, {where}, was closed with bone: that part is derived.")
    return Anatomy(
        (*(surface_on_rays(centre, side) for side in radii), scalp),
        ("brain", "skull", "scalp"),
        {"fontanel": mapped_openings(centre, rays.rays, 1.0 * gaps)} if gaps.any() else {},
        tuple(notes),
    )


def _centre(scalp: Surface, plates: Array) -> Array:
    """Return a point between the middle of the vault and that of the head, which may end above it."""
    centre = (fit_sphere(plates)[0] + scalp.centre) / 2
    return centre if scalp.contains(centre[None])[0] else scalp.centre
