"""A picture of FS3D's intermediate results: poles, singularity lines and their peaks."""

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from mfs_eeg.base.arrays import lengths
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fs3d.search import FS3DResult


def fs3d_poles(
    result: FS3DResult, brain: Surface | None = None, tuned: Dipoles | None = None
) -> Figure:
    """Draw the poles joined into singularity lines, the lines' peaks and the dipoles.

    Args:
        result: what `fs3d` returns, or a fit's `analysis`.
        brain: a surface whose outline is drawn behind them.
        tuned: dipoles to mark beside those of FS3D, such as a fit's.

    Returns:
        A new figure with three views, in mm.
    """
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    # Poles in neighbouring planes are joined, unless they lie much farther apart than is usual.
    # Such a jump means that the second pole belongs to another source.
    steps = lengths(np.diff(result.poles, axis=1))
    leap = 4 * np.nanmedian(steps) if np.isfinite(steps).any() else 0
    pairs = np.stack([result.poles[:, :-1], result.poles[:, 1:]])[:, steps < leap]
    # Gaps between the pairs let one line draw them all.
    links = np.stack([*pairs, np.full_like(pairs[0], np.nan)], axis=1).reshape(-1, 3)
    for axes, view in zip(figure.subplots(1, 3), ([0, 1], [0, 2], [1, 2]), strict=True):
        if brain is not None:
            outline = 1e3 * brain.nodes[:, view]
            axes.fill(*outline[ConvexHull(outline).vertices].T, color="0.95", label="brain")
        axes.plot(*1e3 * links[:, view].T, color="0.65", linewidth=0.6)
        axes.plot(
            *1e3 * result.poles.reshape(-1, 3)[:, view].T,
            ".",
            color="0.4",
            markersize=2,
            label="poles",
        )
        axes.plot(
            *1e3 * result.peaks[:, view].T, ".", color="C0", markersize=4, label="peaks of lines"
        )
        axes.plot(
            *1e3 * result.dipoles.positions[:, view].T,
            "o",
            color="C1",
            markeredgecolor="k",
            label="FS3D",
        )
        if tuned is not None:
            axes.plot(
                *1e3 * tuned.positions[:, view].T, "+", color="C3", markersize=14, label="tuned"
            )
        axes.set(aspect="equal", xlabel=f"{'xyz'[view[0]]} (mm)", ylabel=f"{'xyz'[view[1]]} (mm)")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    return figure
