"""Signed fields on the scalp and on the cortex, seen from above with x to the right and y up."""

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

_SPARSE = 600  # fewer points than this are marked, and interpolated smoothly
_LOWEST = np.radians(125)  # from the top: how far down a closed surface is drawn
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
    return _with_bar(axes, positions, checked, label, unit, outline)


def cortical_map(cauchy: CauchyData) -> Figure:
    """Draw the potential and its normal derivative on the brain's surface, seen from above.

    Args:
        cauchy: what a model's `cortical_map` returns, or a fit's `cauchy`.

    Returns:
        A new figure with the two maps.
    """
    left, right = Figure(figsize=(10.4, 4.2), layout="constrained").subplots(1, 2)
    _with_bar(left, cauchy.points, cauchy.potential, "Cortical potential", "V")
    return _with_bar(right, cauchy.points, cauchy.normal_derivative, "Normal derivative", "V/m")


def with_prefix(values: Array, unit: str) -> tuple[Array, str]:
    """Rescale values to the metric prefix that suits the largest."""
    largest = np.abs(values).max(initial=0)
    power = int(np.clip(np.floor(np.log10(largest) / 3), -5, 1)) if largest else 0
    return values / 1e3**power, _PREFIXES[power] + unit


def draw_map(axes: Axes, points: Array, values: Array, outline: bool) -> Collection:
    """Flatten the points' sphere, and colour it with zero in the middle of the scale."""
    centre, radius = fit_sphere(points)
    directions = unit(points - centre)
    polar = np.arccos(np.clip(directions[:, 2], -1, 1))
    flat: Array = 1e3 * radius * polar[:, None] * unit(directions[:, :2])
    if len(points) < _SPARSE:
        axes.plot(*flat.T, "k.", markersize=2.5, zorder=3)
        flat, values = _densified(flat, values)
    else:
        flat, values = flat[polar < _LOWEST], values[polar < _LOWEST]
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


def _with_bar(
    axes: Axes, points: Array, values: Array, label: str, symbol: str, outline: bool = False
) -> Figure:
    values, symbol = with_prefix(values, symbol)
    figure, image = axes.get_figure(root=True), draw_map(axes, points, values, outline)
    assert figure is not None
    figure.colorbar(image, ax=axes, label=f"{label} ({symbol})", shrink=0.85)
    return figure


def _draw_head(axes: Axes, radius: float) -> None:
    """The circle is the equator. What lies beyond it is further down the head."""
    turn, half = np.linspace(0, 2 * np.pi, 100), np.linspace(-1.75, 1.75, 20)
    circle, nose = np.array([np.cos(turn), np.sin(turn)]), [[-0.15, 0, 0.15], [0.99, 1.17, 0.99]]
    ear = np.array([1 + 0.08 * np.cos(half), 0.17 * np.sin(half)])
    for line in (circle, nose, ear, ear * [[-1], [1]]):
        axes.plot(*radius * np.array(line), color="0.15", linewidth=1.2, zorder=4)
    axes.set_axis_off()


def _densified(flat: Array, values: Array) -> tuple[Array, Array]:
    """Interpolate by a thin-plate spline, within the outline of the points."""
    from scipy.spatial import Delaunay

    steps = np.linspace(-1, 1, 120) * lengths(flat).max()
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    dense = np.vstack([flat, grid[Delaunay(flat, qhull_options="QJ").find_simplex(grid) >= 0]])
    return dense, RBFInterpolator(flat, values, smoothing=1e-6)(dense)
