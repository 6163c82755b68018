"""Dipoles and their confidence regions in three views of the head, drawn without OpenGL."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from mfs_eeg.base.arrays import Array, lengths, unit
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.geometry.named_frames import Frame
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.inverse.results.ellipsoid import Ellipsoid
from mfs_eeg.inverse.results.fit import Fit, Track
from mfs_eeg.io.results.entries import as_fits, names_of
from mfs_eeg.io.results.saved import SavedDipoles
from mfs_eeg.plot.channels import TITLES
from mfs_eeg.plot.colours import colour_of
from mfs_eeg.plot.tracks import best_of, time_axis

VIEWS = ([1, 2], [0, 2], [0, 1])
# The arrow of the largest moment is this fraction of the brain's radius long.
ARROW_LENGTH = 0.35
_USUAL_RADIUS = 0.08  # of a brain, in m
_MOST_NAMED = 10  # There are no more colours, and more regions would hide each other.
_MOST_NUMBERED = 40  # maps, each with its number beside its dipole
_COMPONENT = re.compile(r"(IC |ICA|Map )\d+")
_ALIGNED = 0.8  # An axis is named after a direction of the head if their cosine exceeds this.
_SIDES = (("left", "right"), ("back", "front"))

# Dipoles that share a colour: their name in the legend, their regions and their arrows. The
# moments of different fits need not be comparable, so their arrows show only directions.
Group = tuple[str, Sequence[Ellipsoid], Array]


def dipole_views(model: Any, fit: Fit | Sequence[Fit] | SavedDipoles) -> Figure:
    """Draw dipoles and the outlines of their 95% regions, seen along the three axes.

    Left, right, front and back are marked wherever the frame tells them. A moving dipole is drawn
    as its path, coloured by time, with the region of the sample that it explains best.

    Args:
        model: the solver with which the fit was made, or its head. None draws no head.
        fit: what `localize`, `tune`, `track`, `fit_maps` or `read_dipoles` returns, or a list of
            fits. More than ten dipoles are drawn without their regions.

    Returns:
        A new figure, in mm in the model's frame. It shows the electrodes and contacts that were used.
    """
    if model is not None and not hasattr(model, "brain"):
        raise InputError(f"The model is a {type(model).__name__}. Give a solver, a head or None.")
    brain = None if model is None else model.brain
    scalp = getattr(getattr(model, "head", model), "scalp", None)
    places: dict[str, Array] = {}
    if isinstance(fit, SavedDipoles):
        frame, groups = frame_of_saved(fit, brain), _saved_groups(fit)
    else:
        fits = as_fits(fit)
        frame, places = fits[0].channels.frame, fits[0].channels.places()
        groups = _groups([best_of(fit)] if isinstance(fit, Track) else fits)

    figure = Figure(figsize=(11, 4.3), layout="constrained")
    extents = np.ones(3) if brain is None else np.ptp((scalp or brain).nodes, axis=0)
    panels = figure.subplots(1, 3, width_ratios=[extents[view[0]] for view in VIEWS])
    for axes, view in zip(panels, VIEWS, strict=True):
        for surface, colour in ((scalp, "#f1e3d3"), (brain, "#d9d6de")):
            if surface is not None:
                draw_silhouette(axes, surface, view, colour)
        for kind, colour in (("eeg", "0.4"), ("ieeg", "teal")):
            if kind in places:
                across, up = 1e3 * places[kind][:, view].T
                axes.plot(across, up, ".", color=colour, markersize=3, label=TITLES[kind])
        _draw_groups(axes, groups, view, _USUAL_RADIUS if brain is None else brain.radius)
        if isinstance(fit, Track):
            colours = _draw_path(axes, fit, view)
        axes.set(aspect="equal", xlabel=f"{'xyz'[view[0]]} (mm)", ylabel=f"{'xyz'[view[1]]} (mm)")
        axes.spines[["top", "right"]].set_visible(False)
        if brain is None:
            axes.set_adjustable("datalim")
        mark_sides(axes, frame, view)
    if isinstance(fit, Track):
        figure.colorbar(colours, ax=panels, label=time_axis(fit)[1], shrink=0.7)
    handles = axes.get_legend_handles_labels()
    if handles[0]:
        columns = 7 if max(map(len, handles[1])) < 16 else 3
        legend = figure.legend(
            *handles, loc="outside upper center", ncols=columns, frameon=False, markerscale=2
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def _groups(fits: Sequence[Fit]) -> list[Group]:
    """Give each dipole of a single fit a colour, or else each fit."""
    if len(fits) == 1:
        return _singly(fits[0].regions, fits[0].dipoles.moments)
    names = names_of([vars(fit.provenance) for fit in fits])
    return [
        (name or f"fit {number}", fit.regions, unit(fit.dipoles.moments) / 2)
        for number, (name, fit) in enumerate(zip(names, fits, strict=True))
    ]


def _saved_groups(saved: SavedDipoles) -> list[Group]:
    names = np.array(saved_names(saved))
    if len(set(names)) < 2:
        return _singly(saved.regions, saved.dipoles.moments)
    rows = {str(name): np.flatnonzero(names == name) for name in names}
    return [
        (name, [saved.regions[row] for row in own], unit(saved.dipoles.moments[own]) / 2)
        for name, own in rows.items()
    ]


def saved_names(saved: SavedDipoles) -> list[str]:
    """Return for each saved dipole what tells its recording, condition or map from the others."""
    origins = zip(saved.recordings, saved.conditions, saved.components, strict=True)
    keys = "recording", "condition", "component"
    return names_of([dict(zip(keys, origin, strict=True)) for origin in origins])


def _singly(regions: Sequence[Ellipsoid], moments: Array) -> list[Group]:
    arrows = moments / (lengths(moments).max(initial=0) or 1)
    return [(f"dipole {k}", [region], arrows[[k]]) for k, region in enumerate(regions)]


def frame_of_saved(saved: SavedDipoles, brain: Surface | None) -> Frame:
    """Return the frame that saved dipoles and the head share, or refuse them."""
    own = Frame() if brain is None else brain.frame
    names = sorted({name for name in (*saved.frames, own.name) if name})
    if len(names) > 1:
        raise InputError(
            f"The dipoles and the head are in different frames ({listed(names)}). Give the head "
            "in which they were fitted, or draw their MNI coordinates with plot.mni_views "
            "(mfs-eeg plot mni)."
        )
    return Frame(names[0]) if names and not own.name else own


def _draw_groups(axes: Axes, groups: Sequence[Group], view: list[int], radius: float) -> None:
    has_regions = sum(len(regions) for _, regions, _ in groups) <= _MOST_NAMED
    is_named = len(groups) <= _MOST_NAMED
    for k, (name, regions, arrows) in enumerate(groups):
        colour = colour_of(k) if is_named else "C0"
        starts = 1e3 * np.reshape([region.centre[view] for region in regions], (-1, 2))
        label = name if is_named else None
        if not is_named and len(groups) <= _MOST_NUMBERED and _COMPONENT.fullmatch(name):
            for start in starts:  # The number alone leaves room for its neighbours.
                number = name.rpartition(" ")[2].removeprefix("ICA")
                axes.annotate(number, start, (3, 3), textcoords="offset points", size=7, zorder=6)
        axes.plot(*starts.T, "o", color=colour, markersize=3.5, label=label, zorder=4)
        for region, start, arrow in zip(regions, starts, arrows, strict=True):
            tip = start + 1e3 * ARROW_LENGTH * radius * arrow[view]
            style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
            axes.annotate(
                "", tuple(tip), tuple(start), arrowprops=style, annotation_clip=False, zorder=5
            )
            axes.update_datalim([tip])
            if has_regions:
                axes.fill(*1e3 * _outline(region, view), color=colour, alpha=0.3, zorder=3)


def _draw_path(axes: Axes, track: Track, view: list[int]) -> ScalarMappable:
    """Draw a moving dipole's places by time. The line joins neighbours that have no flag."""
    times = time_axis(track)[0]
    colours = ScalarMappable(Normalize(times.min(), times.max()), "viridis")
    places = np.full((len(track), 2), np.nan)
    for row, fit in enumerate(track):
        if len(fit.dipoles):
            places[row] = 1e3 * fit.dipoles.positions[0, view]
    sure, shades = np.array([fit.confident for fit in track]), colours.to_rgba(times)
    axes.plot(*np.where(sure[:, None], places, np.nan).T, color="0.3", linewidth=0.8, zorder=3)
    axes.scatter(places[sure, 0], places[sure, 1], s=18, c=shades[sure], zorder=3.5)
    if not sure.all():
        across, up = places[~sure].T
        hollow: dict[str, Any] = {
            "facecolors": "none",
            "edgecolors": shades[~sure],
            "linewidths": 0.7,
        }
        axes.scatter(across, up, s=12, label="with a flag", zorder=3.4, **hollow)
    return colours


def mark_sides(axes: Axes, frame: Frame, view: list[int]) -> None:
    """Name the ends of each axis that runs from left to right, or from back to front."""
    if frame.to_head is None and not frame.is_abstract and (frame.name is None or not frame.axes):
        return
    style: dict[str, Any] = {"transform": axes.transAxes, "color": "0.25", "fontweight": "bold"}
    for direction, names in zip(frame.upright, _SIDES, strict=False):
        across, up = direction[view] / np.linalg.norm(direction)
        if abs(across) > _ALIGNED:
            low, high = names if across > 0 else names[::-1]
            axes.text(0.02, 0.98, low, ha="left", va="top", **style)
            axes.text(0.98, 0.98, high, ha="right", va="top", **style)
        elif abs(up) > _ALIGNED:
            axes.text(0.5, 1.0, names[1 if up > 0 else 0], ha="center", va="bottom", **style)


def draw_silhouette(axes: Axes, surface: Surface, view: list[int], colour: str) -> None:
    """Fill the projection of a surface onto the two coordinate axes in `view`."""
    vertices, faces = surface.triangulation()
    triangles = 1e3 * vertices[:, view][faces]
    # One path is drawn much faster than many. Its triangles must all turn the same way, or those
    # of the surface's far side would cancel those of the near side.
    clockwise = np.linalg.det(triangles[:, 1:] - triangles[:, :1]) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    path = Path.make_compound_path_from_polys(triangles)
    # `add_patch` would take long to find the limits, segment by segment.
    axes.add_artist(PathPatch(path, color=colour, linewidth=0, rasterized=True))
    axes.update_datalim(1e3 * vertices[:, view])
    axes.autoscale_view()


def _outline(region: Ellipsoid, view: list[int]) -> Array:
    """Return (2, n) points on the ellipse that is an ellipsoid's projection onto two axes."""
    axes, semi_axes, _ = np.linalg.svd((region.axes.T * region.semi_axes)[view])
    turn = np.linspace(0, 2 * np.pi, 80)
    return region.centre[view, None] + axes * semi_axes @ np.array([np.cos(turn), np.sin(turn)])
