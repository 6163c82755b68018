"""Dipoles on slices of an MRI, and many dipoles together in MNI space."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from mfs_eeg.anatomy.anatomy import Anatomy, shipped_mri
from mfs_eeg.anatomy.images import Image
from mfs_eeg.anatomy.mni import SPACES
from mfs_eeg.base.arrays import Array, Indices, as_points, lengths
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.base.notices import warn
from mfs_eeg.geometry.frames import moved
from mfs_eeg.inverse.results.fit import Fit
from mfs_eeg.io.fsaverage import average_head
from mfs_eeg.io.results.saved import SavedDipoles

# The coordinates that run to the right and upward in each view, with the letters at its sides.
_VIEWS = (([1, 2], "PA"), ([0, 2], "LR"), ([0, 1], "LR"))
_COLOURS = ("#ff7f0e", "#17becf", "#e377c2", "#bcbd22")  # These show on grey and on black.
_PIXEL, _MARGIN, _ARROW = 0.0005, 0.008, 0.02  # m
_WIDEST_REGION = 0.03  # m. Making room for a wider region would shrink the brain too much.
_SAME_PLACE = 0.001  # m. This allows for coordinates that a spreadsheet has rounded.
_FARTHEST = 0.3  # m from the origin of MNI space


def dipole_slices(anatomy: Anatomy, fits: Fit | Iterable[Fit] | SavedDipoles) -> Figure:
    """Draw dipoles and their 95% regions on a sagittal, a coronal and an axial slice of the MRI.

    Up to four dipoles get a row of slices each. More share the slices through the one nearest to
    their middle, onto which all are projected. The subject's left is on the left.

    Args:
        anatomy: the subject's or the template's.
        fits: one fit or several, in any frame that is linked to the anatomy's; or what
            `read_dipoles` returns, in the anatomy's own frame.

    Returns:
        A new figure, in mm in the anatomy's frame. An ellipse is a region's outline as seen along
        the axis, and a line shows the direction of the moment.
    """
    if not isinstance(anatomy, Anatomy):
        raise InputError(
            f"The anatomy is a {type(anatomy).__name__}. Give Anatomy.from_freesurfer(folder) or "
            "Anatomy.template()."
        )
    centres, moments, regions = _in_frame_of(anatomy, fits)
    image, is_crowd = anatomy.image, len(centres) > len(_COLOURS)
    extent = _surfaces()[-1][0] if image is None else image.foreground
    reaches = np.minimum(lengths(np.reshape(regions, (-1, 3, 3))), _WIDEST_REGION)
    box = _box(np.vstack([extent, centres - reaches, centres + reaches]))
    if is_crowd:
        cuts = centres[[lengths(centres - np.median(centres, axis=0)).argmin()]]
        titles = [f"{len(centres)} dipoles, projected onto slices through the middle one"]
    elif len(centres):
        cuts, titles = (
            centres,
            [f"Dipole {k}: {w}" for k, w in enumerate(_places(anatomy, centres))],
        )
    else:
        cuts, titles = box.mean(axis=0)[None], ["No dipole"]
    figure = Figure(figsize=(11, 4.1 * len(cuts)), layout="constrained", facecolor="black")
    rows = figure.subfigures(len(cuts), squeeze=False, facecolor="black")[:, 0]
    for row, (part, cut) in enumerate(zip(rows, cuts, strict=True)):
        part.suptitle(titles[row], color="white")
        for axes, view in _panels(part, box, "white"):
            if image is None:
                _draw_sections(axes, view, cut)
            else:
                _draw_slice(axes, image, view, cut, box)
            for k in range(len(centres)) if is_crowd else range(len(centres))[row : row + 1]:
                colour, start = _COLOURS[row], 1e3 * centres[k, view]
                outline = start[:, None] + 1e3 * _ellipse(regions[k][view])
                axes.plot(*outline, color=colour, linewidth=1.2, alpha=0.25 if is_crowd else 1)
                line = np.array([start, start + 1e3 * _ARROW * moments[k, view]])
                axes.plot(*line.T, color=colour, linewidth=0.7 if is_crowd else 2)
                axes.plot(*start, "o", color=colour, markersize=4 if is_crowd else 7, mec="black")
    if image is None:
        figure.supxlabel("For the template's MRI, run: pip install nilearn", color="0.7", size=9)
    return figure


def mni_views(
    positions: ArrayLike, labels: Sequence[Any] | None = None, *, title: str | None = None
) -> Figure:
    """Draw many dipoles together in the template, as seen from the right, from behind and from above.

    Args:
        positions: (n, 3) MNI coordinates in m, as from `Anatomy.to_mni`.
        labels: one for each position, such as its subject, condition or cluster. Equal labels
            share a colour and an entry in the legend.
        title: of the figure.

    Returns:
        A new figure, in mm. The subject's left is on the left. It shows the template's inner skull,
        and its brain if nilearn is installed.
    """
    points = as_points(positions, "The MNI coordinates")
    if (farthest := lengths(points).max(initial=0)) > _FARTHEST:
        raise InputError(
            f"A position lies {farthest:.3g} m from the origin. Give metres: divide mm by 1000."
        )
    is_each = np.iterable(labels) and not isinstance(labels, str)
    names = np.array([str(label) for label in labels] if labels is not None and is_each else [])
    if labels is not None and len(names) != len(points):
        raise InputError(
            f"There are {len(points)} positions but {len(names)} labels. Give a list with one label "
            "for each position."
        )
    groups = {name: points[names == name] for name in names} or {"": points}
    skull, image = _surfaces()[0][0], shipped_mri()
    box = _box(np.vstack([skull, points]))
    legend_rows = 0 if labels is None else -(-len(groups) // 4)
    figure = Figure(figsize=(11, 4.3 + 0.22 * legend_rows), layout="constrained")
    for axes, view in _panels(figure, box, "black"):
        hull = skull[ConvexHull(skull[:, view]).vertices]
        axes.fill(*1e3 * hull[:, view].T, facecolor="none", edgecolor="0.5")
        if image is not None:
            _draw_shadow(axes, image, view, box)
        for k, (name, own) in enumerate(groups.items()):
            style: Any = {"color": colormaps["tab10"](k % 10), "marker": "osD^v"[k // 10 % 5]}
            axes.plot(*1e3 * own[:, view].T, ls="", mec="white", mew=0.5, label=name, **style)
    if legend_rows:
        figure.legend(axes.lines, list(groups), loc="outside lower center", ncols=4, frameon=False)
    if title:
        figure.suptitle(title)
    return figure


def check_in_anatomy(saved: SavedDipoles, anatomy: Anatomy) -> None:
    """Refuse dipoles that are not in an anatomy's own frame, since a file holds no transform.

    Their MNI coordinates show that best, as the frames of all subjects have one name.
    """
    if anatomy.mni and all(space in SPACES for space in saved.mni_spaces):
        places = zip(saved.dipoles.positions, saved.mni_spaces, saved.mni, strict=True)
        if any(lengths(anatomy.to_mni(x, space) - mni) > _SAME_PLACE for x, space, mni in places):
            raise InputError(
                "The dipoles' saved MNI coordinates are not those that this anatomy gives them. "
                "Use the anatomy of the head in which they were fitted."
            )
    elif others := set(saved.frames) - {"", anatomy.frame}:
        raise InputError(
            f"The dipoles are in the {listed(sorted(others))} frame, and the anatomy is not. Fit "
            "them again with that anatomy, which saves their MNI coordinates."
        )
    elif not all(saved.frames):
        warn("The file names no frame, so the dipoles are taken to be in that of this anatomy.")


def _in_frame_of(anatomy: Anatomy, fits: Any) -> tuple[Array, Array, list[Array]]:
    """Return the dipoles' positions and directions, and their regions' semi-axes as columns."""
    centres: list[Array] = [np.empty((0, 3))]
    moments, regions = centres.copy(), list[Array]()
    for fit in fits if np.iterable(fits) else [fits]:
        if not isinstance(fit, Fit | SavedDipoles):
            raise InputError(f"A fit is a {type(fit).__name__}. Give what localize returns.")
        if isinstance(fit, SavedDipoles):
            check_in_anatomy(fit, anatomy)
        matrix = anatomy.transform_from(fit)
        centres.append(moved(matrix, fit.dipoles.positions))
        moments.append(fit.dipoles.moments @ matrix[:3, :3].T)
        regions += [matrix[:3, :3] @ (one.axes.T * one.semi_axes) for one in fit.regions]
    directions = np.vstack(moments)
    return (
        np.vstack(centres),
        directions / np.maximum(lengths(directions), 1e-300)[:, None],
        regions,
    )


def _places(anatomy: Anatomy, centres: Array) -> list[str]:
    """Describe each position by its hemisphere, its label and its coordinates."""
    space = anatomy.mni.partition(",")[0] if anatomy.mni else "MRI"
    shown = np.rint(1e3 * (anatomy.to_mni(centres) if anatomy.mni else centres)).astype(int)
    words = zip(anatomy.hemispheres(centres), anatomy.labels(centres), shown.tolist(), strict=True)
    return [
        ", ".join(filter(None, [f"{side} hemisphere", label, f"{space} {tuple(place)} mm"]))
        for side, label, place in words
    ]


def _box(points: Array) -> Array:
    """Return the lowest and the highest corner of a box around points."""
    return np.array([points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN])


def _panels(figure: Any, box: Array, ink: str) -> list[tuple[Axes, list[int]]]:
    """Add the three views of a box, with their sides marked."""
    widths = np.diff(box, axis=0)[0]
    ratios = [widths[view[0]] for view, _ in _VIEWS]
    panels = figure.subplots(1, 3, width_ratios=ratios, gridspec_kw={"wspace": 0.1})
    for axes, (view, letters) in zip(panels, _VIEWS, strict=True):
        axes.set(xlim=1e3 * box[:, view[0]], ylim=1e3 * box[:, view[1]], aspect="equal")
        axes.set_axis_off()
        for letter, x in zip(letters, (0.04, 0.96), strict=True):
            style = {"color": ink, "ha": "center", "va": "top", "size": 14, "weight": "bold"}
            axes.text(x, 0.99, letter, transform=axes.transAxes, **style)
    return [(axes, view) for axes, (view, _) in zip(panels, _VIEWS, strict=True)]


def _plane(view: list[int], through: Array, box: Array, pixel: float) -> Array:
    """Return the (rows, columns, 3) middles of pixels that fill a plane through a point."""
    edges = (np.linspace(box[0, k], box[1, k], int(np.ptp(box[:, k]) / pixel) + 1) for k in view)
    across, upward = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges))
    points = np.tile(through, (*across.shape, 1))
    points[..., view[0]], points[..., view[1]] = across, upward
    return points


def _draw_slice(axes: Axes, image: Image, view: list[int], cut: Array, box: Array) -> None:
    values = image.at(_plane(view, cut, box, _PIXEL))
    extent: Any = tuple(1e3 * box[:, view].T.ravel())
    axes.imshow(values, "gray", vmin=0, vmax=1.2 * image.white, origin="lower", extent=extent)


def _draw_shadow(axes: Axes, image: Image, view: list[int], box: Array) -> None:
    """Draw the brain in light grey, as the mean of its slices along the line of sight."""
    cuts = np.linspace(box[0], box[1], 60)
    values = sum(image.at(_plane(view, cut, box, 3 * _PIXEL)) for cut in cuts) / image.white
    extent: Any = tuple(1e3 * box[:, view].T.ravel())
    shade = np.sqrt(np.maximum(values, 0) / len(cuts))
    axes.imshow(shade, "gray_r", vmin=0, vmax=2.6, origin="lower", extent=extent)


def _draw_sections(axes: Axes, view: list[int], cut: Array) -> None:
    """Draw the curves in which a plane cuts the template's surfaces."""
    from trimesh import Trimesh
    from trimesh.intersections import mesh_plane

    normal = np.eye(3)[3 - sum(view)]
    for vertices, faces in _surfaces():
        segments = mesh_plane(Trimesh(vertices, faces, process=False), normal, cut)
        axes.add_collection(LineCollection(list(1e3 * segments[..., view]), colors="0.7"), False)


@cache
def _surfaces() -> list[tuple[Array, Indices]]:
    return [surface.triangulation() for surface in average_head().surfaces]


def _ellipse(semi_axes: Array) -> Array:
    """Return (2, n) points on the outline of an ellipsoid, given its (2, 3) projected semi-axes."""
    directions, radii, _ = np.linalg.svd(semi_axes)
    turn = np.linspace(0, 2 * np.pi, 80)
    return directions * radii @ np.array([np.cos(turn), np.sin(turn)])
