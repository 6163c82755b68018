"""Source positions from files."""

import numpy as np

from mfs_eeg.base.arrays import Array, as_points, lengths
from mfs_eeg.base.errors import InputError
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.io.electrodes.tables import table_cap
from mfs_eeg.io.files import PathLike, reading, suffix
from mfs_eeg.io.surfaces.formats import read_surface_file
from mfs_eeg.io.text import read_text, split_table
from mfs_eeg.io.units import METRES, metres_per


def read_sources(source: PathLike, scalp: Surface, unit: str | None = None) -> tuple[Array, str]:
    """Return positions in metres, and the file's unit, from a table, .npy, -src.fif or a surface.

    Sources need not span a head, so the unit is the largest that brings them near this scalp.
    """
    with reading(source, "source positions") as path:
        if suffix(path) == ".fif":
            import mne

            spaces = mne.read_source_spaces(path, verbose="error")
            points, unit = (
                np.vstack([space["rr"][space["vertno"]] for space in spaces]),
                unit or "m",
            )
        elif suffix(path) == ".npy":
            points = np.load(path, mmap_mode="r")
        elif suffix(path) in (".csv", ".tsv", ".txt", ".dip", ".xyz"):
            table = table_cap(split_table(read_text(path)))
            points, unit = table.positions, unit or table.unit
        else:
            points = np.vstack([surface.points for surface in read_surface_file(path)])
        points = as_points(points, "Source positions")
        if not len(points):
            raise InputError("It lists no source. Give rows of x, y, z.")
        unit = unit or _unit_near(points, scalp)
        return metres_per(unit) * points, unit


def _unit_near(points: Array, scalp: Surface) -> str:
    some = points[:: max(len(points) // 1000, 1)]
    near = [
        u
        for u, size in METRES.items()
        if np.median(lengths(size * some - scalp.centre)) < 1.5 * scalp.radius
    ]
    if not near:
        raise InputError(
            "The sources lie outside the head in m, cm and mm alike. Check their frame."
        )
    # A few deep sources in mm would also fit the head as cm.
    if near[0] == "cm" and len(near) > 1 and np.ptp(some, axis=0).max() / 100 < 0.5 * scalp.radius:
        raise InputError(
            "The sources fit the head in cm and in mm. Give their unit (--source-unit)."
        )
    return near[0]
