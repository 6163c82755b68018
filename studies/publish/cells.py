"""From the studies' CSV files to Markdown."""

import csv
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from studies.common import Row

HEADS = {
    "newborn": "Three spheres",
    "four_layers": "Four spheres",
    "mne_sample": "Sample",
    "mne_sample with CSF": "Sample with 2 mm of CSF",
    "wakeman_henson": "Wakeman-Henson",
    "shell": "FieldTrip's shell",
    "patient": "Patient",
    "sphere": "Spheres with CSF",
    "ucl_neonate": "UCL newborn",
}
# The manual's words for the short names that the studies give their cases.
_WORDS = HEADS | {
    "real head": "Sample at a newborn's size",
    "spheres": "Spheres",
    "spheres, cut off": "Spheres, fontanel with a sharp edge",
    "MFS, closed": "MFS, fontanel ignored",
    "contacts in spheres": "Contacts in spheres",
    "the patient's contacts": "The patient's contacts",
    "none: one vertex": "Nothing: the source is one dipole",
    "patch of 1 cm²": "The source is a patch of 1 cm²",
    "patch of 5 cm²": "The source is a patch of 5 cm²",
    "patch of 15 cm²": "The source is a patch of 15 cm²",
    "2 mm of CSF": "A layer of 2 mm of CSF is missing",
    "each electrode 5 mm off": "Each electrode is 5 mm off",
    "each electrode 5 mm off, with electrode_error": "The same, declared with `electrode_error`",
    "the cap 5 mm off": "The whole cap has slid by 5 mm",
    "the cap 5 mm off, with cap_error": "The same, declared with `cap_error`",
    "background taken for white": "background, no covariance given",
    "background with its covariance": "background, covariance given",
    "paper's": "the paper's form",
    "ours": "our default",
}


class Results:
    """The folder that the studies wrote."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __call__(self, name: str, **wanted: Any) -> list[Row]:
        """Return the rows of a table that have these values."""
        with (self.folder / f"{name}.csv").open(encoding="utf-8", newline="") as stream:
            rows = [
                {key: _value(cell) for key, cell in row.items()} for row in csv.DictReader(stream)
            ]
        return [row for row in rows if all(row[key] == value for key, value in wanted.items())]

    def one(self, name: str, **wanted: Any) -> Row:
        """Return the only such row."""
        (row,) = self(name, **wanted)
        return row


# By the name in a page's marker, what gives the text after it.
Tables = dict[str, Callable[[Results], str]]


class _Rounded(float):
    """Without a format it shows two significant digits, or all that stand before the point."""

    def __format__(self, spec: str) -> str:
        if spec or not np.isfinite(self):
            return super().__format__(spec)
        if not self or abs(self) >= 9.95:
            return f"{float(self):,.0f}"
        digits = 1 - int(np.floor(np.log10(abs(float(f"{float(self):.1e}")))))
        return f"{float(self):.{digits}f}"


def table(rows: Iterable[Row], columns: Mapping[str, str]) -> str:
    """Return Markdown. `columns` maps a heading to a format such as "{seconds} s"."""
    lines = [list(columns), ["---"] * len(columns)]
    lines += [[cell(pattern, row) for pattern in columns.values()] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def plain(name: str, columns: Mapping[str, str], **wanted: Any) -> Callable[[Results], str]:
    """Return what shows a CSV file's rows as they are."""
    return lambda results: table(results(name, **wanted), columns)


def cell(pattern: str, row: Row) -> str:
    """Fill in a format. It stays empty if a value is missing."""
    values = {
        key: _Rounded(value) if isinstance(value, float) else _WORDS.get(value, value)
        for key, value in row.items()
        if value == value and value != ""
    }
    try:
        return pattern.format_map(values)
    except KeyError:
        return ""


def _value(text: str) -> Any:
    if text in ("True", "False"):
        return text == "True"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text
