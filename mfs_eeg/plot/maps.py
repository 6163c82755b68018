"""Maps of potentials on the scalp and cortex, seen from above with x to the right and y up."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike
from scipy.interpolate import RBFInterpolator

from mfs_eeg.base.arrays import Array, as_finite, as_points, lengths, unit
from mfs_eeg.base.errors import InputError
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.geometry.frames import fit_sphere
from mfs_eeg.sensors.electrodes import Electrodes

# With fewer points than this, each is marked by a dot and the map is interpolated between them.
_DENSE_MAP_POINTS = 600
# A closed surface is drawn down to this angle from the vertex.
_MAX_POLAR_ANGLE = np.radians(125)
_PREFIXES = {-5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k"}


def scalp_map(
    points: Electrodes | ArrayLike,
    values: ArrayLike,
    *,
    label: str = "Potential",
    unit: str = "V",
    axes: Axes | None = None,
    outline: bool = False,
) -> Figure:
    """Draw values on the scalp, seen from above with x to the right and y up.

    Args:
        points: electrodes, or (n, 3) positions on the scalp in m; four or more.
        values: (n,) values at them.
        label: the quantity's name, for the colour bar.
        unit: of the values. A metric prefix is added to suit them.
        axes: where to draw; None makes a new figure.
        outline: draw a head with its nose along y and its ears along x, in place of the axes.

    Returns:
        The figure that holds the map.
    """
    positions = points.positions if isinstance(points, Electrodes) else as_points(points, "Points")
    if len(positions) < 4:
        raise InputError(f"A map needs at least four points, and there are {len(positions)}.")
    axes = axes or Figure(figsize=(5.2, 4.2), layout="constrained").subplots()
    checked = as_finite(values, "The mapped values", (len(positions),))
    return _draw_with_colour_bar(axes, positions, checked, label, unit, outline)


def cortical_map(cauchy: CauchyData) -> Figure:
    """Draw the potential and its normal derivative on the brain's surface, seen from above.

    Args:
        cauchy: what a model's `cortical_map` returns, or a fit's `cauchy`.

    Returns:
        A new figure with the two maps.
    """
    left, right = Figure(figsize=(10.4, 4.2), layout="constrained").subplots(1, 2)
    _draw_with_colour_bar(left, cauchy.points, cauchy.potential, "Cortical potential", "V")
    return _draw_with_colour_bar(
        right, cauchy.points, cauchy.normal_derivative, "Normal derivative", "V/m"
    )


def with_prefix(values: Array, unit: str) -> tuple[Array, str]:
    """Return the values and their unit with the metric prefix that suits the largest value."""
    largest = np.abs(values).max(initial=0)
    power = int(np.clip(np.floor(np.log10(largest) / 3), -5, 1)) if largest else 0
    return values / 1e3**power, _PREFIXES[power] + unit


def draw_map(axes: Axes, points: Array, values: Array, outline: bool) -> Collection:
    """Draw values at (n, 3) points as a flat map, with zero in the middle of the colour scale.

    A sphere of radius R is fitted to the points. A point at the angle theta from its top is drawn
    at the distance R theta from the middle, which is the azimuthal equidistant projection.
    """
    centre, radius = fit_sphere(points)
    directions = unit(points - centre)
    polar = np.arccos(np.clip(directions[:, 2], -1, 1))
    flat: Array = 1e3 * radius * polar[:, None] * unit(directions[:, :2])
    if len(points) < _DENSE_MAP_POINTS:
        axes.plot(*flat.T, "k.", markersize=2.5, zorder=3)
        flat, values = _interpolated_on_grid(flat, values)
    else:
        flat, values = flat[polar < _MAX_POLAR_ANGLE], values[polar < _MAX_POLAR_ANGLE]
    limit = np.abs(values).max() or 1.0
    axes.set(
        aspect="equal",
        xlabel="Arc from the top along x (mm)",
        ylabel="Arc from the top along y (mm)",
    )
    if outline:
        _draw_head(axes, 1e3 * radius * np.pi / 2)
    return axes.tripcolor(
        Triangulation(*flat.T), values, shading="gouraud", cmap="RdBu_r", vmin=-limit, vmax=limit
    )


def _draw_with_colour_bar(
    axes: Axes, points: Array, values: Array, label: str, symbol: str, outline: bool = False
) -> Figure:
    """Draw a map and its colour bar, and return the figure that holds them."""
    values, symbol = with_prefix(values, symbol)
    figure, image = axes.get_figure(root=True), draw_map(axes, points, values, outline)
    assert figure is not None
    figure.colorbar(image, ax=axes, label=f"{label} ({symbol})", shrink=0.85)
    return figure


def _draw_head(axes: Axes, radius: float) -> None:
    """Draw a nose, ears and the equator's circle. Points outside it lie lower on the head."""
    turn, half = np.linspace(0, 2 * np.pi, 100), np.linspace(-1.75, 1.75, 20)
    circle, nose = np.array([np.cos(turn), np.sin(turn)]), [[-0.15, 0, 0.15], [0.99, 1.17, 0.99]]
    ear = np.array([1 + 0.08 * np.cos(half), 0.17 * np.sin(half)])
    for line in (circle, nose, ear, ear * [[-1], [1]]):
        axes.plot(*radius * np.array(line), color="0.15", linewidth=1.2, zorder=4)
    axes.set_axis_off()


def _interpolated_on_grid(flat: Array, values: Array) -> tuple[Array, Array]:
    """Add a fine grid within the points' convex hull, and interpolate by a thin-plate spline."""
    from scipy.spatial import Delaunay

    steps = np.linspace(-1, 1, 90) * lengths(flat).max()
    across, up = np.meshgrid(steps, steps)
    across[::2] += (steps[1] - steps[0]) / 2  # Squares are ambiguous, and so slow, to triangulate.
    grid = np.column_stack([across.ravel(), up.ravel()])
    dense = np.vstack([flat, grid[Delaunay(flat, qhull_options="QJ").find_simplex(grid) >= 0]])
    return dense, RBFInterpolator(flat, values, smoothing=1e-6)(dense)
