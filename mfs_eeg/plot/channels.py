"""Values at the channels of any kind, drawn where the sensors are."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure

from mfs_eeg.base.arrays import Array
from mfs_eeg.geometry.frames import moved
from mfs_eeg.plot.maps import draw_map, with_prefix
from mfs_eeg.sensors.channels import Channels
from mfs_eeg.sensors.sets import UNITS

TITLES = {"eeg": "EEG", "ieeg": "Contacts", "mag": "Magnetometers", "grad": "Gradiometers"}
_FEWEST_FOR_A_MAP = 4
_SAME_PLACE = 4  # decimals of a metre


def channel_maps(channels: Channels, samples: Mapping[str, Array]) -> Figure:
    """Draw a row for each kind of channel, and a column for each named (channels,) sample."""
    shape = len(channels.by_kind), len(samples)
    figure = Figure(figsize=(4.4 * shape[1] + 1, 3.9 * shape[0]), layout="constrained")
    panels = figure.subplots(*shape, squeeze=False)
    for row, (kind, rows) in zip(panels, channels.by_kind.items(), strict=True):
        points, values = channels.select(rows).as_map(np.column_stack([*samples.values()])[rows])
        if kind == "grad":
            points, values = _magnitudes(points, values)
        # One scale for the row shows how small, or how large, a residual is.
        values, unit = with_prefix(values, UNITS[kind])
        limit = float(np.abs(values).max()) or 1.0
        for axes, label, column in zip(row, samples, values.T, strict=True):
            if kind == "ieeg" or len(points) < _FEWEST_FOR_A_MAP:
                image = _dots(axes, points, column)
            else:
                image = draw_map(axes, moved(channels.to_head, points), column, outline=True)
            image.set_clim(-limit, limit)
            axes.set_title(f"{TITLES[kind]}: {label.lower()}")
        figure.colorbar(image, ax=row, label=unit, shrink=0.85)
    return figure


def _magnitudes(points: Array, values: Array) -> tuple[Array, Array]:
    """Two planar gradiometers at one place show a gradient, whose length can be mapped."""
    places, which = np.unique(points.round(_SAME_PLACE), axis=0, return_inverse=True)
    if len(places) == len(points):
        return points, values
    return places, np.sqrt([np.bincount(which.ravel(), column**2) for column in values.T]).T


def _dots(axes: Axes, points: Array, values: Array) -> Collection:
    """Look along the axis in which the points spread least, with the largest values on top."""
    view, order = np.sort(np.argsort(points.std(axis=0))[1:]), np.argsort(np.abs(values))
    across, up = 1e3 * points[order][:, view].T
    axes.set(aspect="equal", xlabel=f"{'xyz'[view[0]]} (mm)", ylabel=f"{'xyz'[view[1]]} (mm)")
    return axes.scatter(across, up, s=40, c=values[order], cmap="RdBu_r", ec="0.5", lw=0.4)
