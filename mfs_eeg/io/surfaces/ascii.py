"""Triangles as text: the .tri of OpenMEEG and of FreeSurfer and MNE, and ASA's .bnd."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.errors import InputError
from mfs_eeg.io.files import reading
from mfs_eeg.io.surfaces.raw import RawSurface
from mfs_eeg.io.text import BLANKS, Row, as_matrix, read_text, split_table

_NUMBERED_WIDTHS = (4, 7)  # a line's own number, three values, and perhaps a normal


def read_tri(path: Path) -> list[RawSurface]:
    """Read either kind of .tri.

    OpenMEEG's has '- n', n points with normals, '- m m m' and m faces that count from 0.
    FreeSurfer's has n, n points, m and m faces that count from 1.
    """
    rows = split_table(read_text(path), on_blanks=True)
    marks = [index for index, row in enumerate(rows) if row.cells[0] == "-"]
    if len(marks) == 2:
        points, faces = rows[marks[0] + 1 : marks[1]], rows[marks[1] + 1 :]
        return [RawSurface(as_matrix(points, range(3)), as_matrix(faces, range(3)))]
    counts = [
        k for k, row in enumerate(rows) if row.cells[0].isdecimal() and not any(row.cells[1:])
    ]
    if len(counts) != 2:
        raise InputError(
            f"{path.name} needs a line that counts its points and one that counts its triangles: "
            "'- n' as OpenMEEG writes it, or 'n' as FreeSurfer does. Check that the file is whole."
        )
    return [RawSurface(_counted(rows[counts[0] : counts[1]]), _counted(rows[counts[1] :]) - 1)]


def read_bnd(path: Path) -> list[RawSurface]:
    """Read ASA's boundary. Its arrays follow their keywords, or lie in the files named there."""
    text = re.sub(r"#.*", "", read_text(path))
    unit = re.search(rf"^{BLANKS}UnitPosition[\s=]++(\w+)", text, re.M | re.I)
    points = _asa_array(path, text, "Positions", "<f4")
    faces = _asa_array(path, text, "Polygons", "<i4")
    return [RawSurface(points, faces, unit=unit[1].casefold() if unit else None)]


def _counted(block: list[Row]) -> Any:
    """Return the three values of each line under a count."""
    header, *rows = block
    if int(header.cells[0]) != len(rows) or not rows:
        raise InputError(
            f"Line {header.line} announces {header.cells[0]} lines, but {len(rows)} follow. Check "
            "that the file is whole."
        )
    width = sum(map(bool, rows[0].cells))
    for row in rows:
        if sum(map(bool, row.cells)) != width:
            raise InputError(
                f"Line {row.line} does not have {width} numbers, as line {rows[0].line} has. "
                "Give every line the same columns."
            )
    return as_matrix(rows, range(1, 4) if width in _NUMBERED_WIDTHS else range(3))


def _asa_array(path: Path, text: str, key: str, dtype: str) -> Any:
    count = re.search(rf"^{BLANKS}Number{key}{BLANKS}={BLANKS}(\d+)", text, re.M | re.I)
    start = re.search(rf"^{BLANKS}{key}\b(.*)$", text, re.M | re.I)
    if not (count and start):
        raise InputError(f"It lacks Number{key}= or {key}, which ASA's .bnd has. Check its format.")
    if start[1].strip():
        # The name may be a Windows path, from the machine that wrote it.
        name = re.split(r"[\\/]", start[1].strip().strip('"'))[-1]
        with reading(path.parent / name, f"the {key.lower()} of {path.name}") as companion:
            values = np.fromfile(companion, dtype)
    else:
        lines = re.split(rf"^{BLANKS}[A-Za-z]", text[start.end() :], maxsplit=1, flags=re.M)[0]
        blank_lines = "\n" * text.count("\n", 0, start.end())  # keep the file's line numbers
        rows = split_table(blank_lines + lines, on_blanks=True)
        values = np.array([value for row in rows for value in row.numbers(range(len(row.cells)))])
    if len(values) != 3 * int(count[1]):
        raise InputError(
            f"It announces {count[1]} {key.lower()} of three numbers each, but has {len(values)} "
            "numbers. Check that the file is whole, and made of triangles."
        )
    return values.reshape(-1, 3)
