"""One small reader for each format of electrode positions."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mfs_eeg.base.arrays import as_floats
from mfs_eeg.base.errors import InputError
from mfs_eeg.io.electrodes.tables import RawCap, from_angles, table_cap
from mfs_eeg.io.files import reading, suffix
from mfs_eeg.io.matlab import read_matlab
from mfs_eeg.io.text import BLANKS, Row, as_matrix, is_number, read_text, split_table

_NOSE_ALONG_X = {"ctf", "4dbti", "kityokogawa", "eeglab", "eeglab-hj"}  # BIDS coordinate systems
_BESA_TYPES = {"EEG", "SCP", "POL", "PGR", "ICR", "REF", "FID", "EOG"}
_NEUROSCAN_KINDS = {
    "78": "nasion",
    "76": "lpa",
    "82": "rpa",
    "69": "electrode",
    "88": "electrode",  # the reference
    "67": "other",  # the centroid
    "32": "other",  # the head's shape
}
_CARDINALS = {"1": "lpa", "2": "nasion", "3": "rpa"}


def read_electrode_file(path: Path) -> RawCap:
    """Read by the file's extension. Any other file is taken for a table."""
    if path.name.lower().endswith("electrodes.tsv"):
        return _bids(path)
    return _READERS.get(suffix(path), _table)(path)


def _words(path: Path) -> list[Row]:
    return split_table(read_text(path), on_blanks=True)


def _table(path: Path) -> RawCap:
    return table_cap(split_table(read_text(path)))


def _xyz(path: Path) -> RawCap:
    """EEGLAB: number, x, y, z, name. Its files disagree on the axes."""
    return replace(_table(path), axes="unknown")


def _ced(path: Path) -> RawCap:
    return replace(_table(path), axes="ALS")


def _bids(path: Path) -> RawCap:
    cap = _table(path)
    sidecar = path.with_name(path.name[: -len("electrodes.tsv")] + "coordsystem.json")
    if not sidecar.exists():
        return cap
    with reading(sidecar, "a BIDS coordinate system"):
        fields = _json_fields(sidecar)
        system, unit, their_system, their_unit = (
            str(fields.get(f"{kind}Coordinate{key}") or "").strip(" .").casefold()
            for kind in ("EEG", "AnatomicalLandmark")
            for key in ("System", "Units")
        )
        axes = "ALS" if system in _NOSE_ALONG_X else "unknown" if system == "other" else "RAS"
        cap = replace(cap, unit=unit or cap.unit, axes=axes)
        same = their_system in ("", system) and their_unit in ("", unit)
        landmarks = fields.get("AnatomicalLandmarkCoordinates")
        # BIDS writes "n/a" for what is not known.
        return _with_landmarks(cap, landmarks) if same and isinstance(landmarks, dict) else cap


def _json_fields(path: Path) -> dict[str, Any]:
    try:
        fields = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"It is not valid JSON ({error}). Mend it there.") from None
    if not isinstance(fields, dict):
        raise InputError("It holds no JSON object. Give fields such as EEGCoordinateUnits.")
    return fields


def _with_landmarks(cap: RawCap, landmarks: dict[str, Any]) -> RawCap:
    for name, given in landmarks.items():
        if name.upper() in ("NAS", "LPA", "RPA") and name not in cap.names:
            point = as_floats(given, f"The coordinates of {name}")
            if point.shape not in ((3,), (1, 3)):
                raise InputError(f"The coordinates of {name} are {given}. Give x, y and z.")
            positions = np.vstack([cap.positions, point])
            cap = replace(cap, names=[*cap.names, name], positions=positions)
    return cap


def _loc(path: Path) -> RawCap:
    """EEGLAB: number, degrees clockwise from the nose, radius (0.5 at the ears), name."""
    rows = _from_first_number(_words(path), 2)
    clockwise, radius = as_matrix(rows, [1, 2]).T
    names = [" ".join(row.cells[3:]).rstrip(".") for row in rows]
    return RawCap(names, from_angles(180 * radius, 90 - clockwise), template=True)


def _elp(path: Path) -> RawCap:
    """Polhemus' probe file, or BESA's lines of an optional type, a name and two angles."""
    text = read_text(path)
    if re.search(r"^%[NFS]\s", text, re.M):
        return _polhemus(text)
    rows = [row for row in _words(path) if len(row.cells) > 1]
    names, angles = [], []
    for row in rows:
        typed = len(row.cells) > 3 and (
            row.cells[0].upper() in _BESA_TYPES or not is_number(row.cells[1])
        )
        names.append(row.cells[typed])
        angles.append(row.numbers([typed + 1, typed + 2]))
    return RawCap(names, from_angles(*np.reshape(angles, (-1, 2)).T), template=True)


def _polhemus(text: str) -> RawCap:
    number = r"([-+.\deE]+)"
    point = rf"\s+{number}[ \t]+{number}[ \t]+{number}"
    text = re.sub(r"//.*", "", text)
    fiducials = re.findall(rf"^%F{point}", text, re.M)
    sensors = re.findall(rf"^%N[ \t]+(\S+){point}", text, re.M)
    names = [*("nasion", "lpa", "rpa")[: len(fiducials)], *(sensor[0] for sensor in sensors)]
    points = [*fiducials[:3], *(sensor[1:] for sensor in sensors)]
    positions = [
        [_coordinate(cell, name, axis) for axis, cell in zip("xyz", cells, strict=True)]
        for name, cells in zip(names, points, strict=True)
    ]
    return RawCap(names, np.reshape(positions, (-1, 3)), "m", "fiducials" if fiducials else "ALS")


def _coordinate(text: str, electrode: str, axis: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(
            f"Electrode {electrode} has {text!r} for its {axis}. Give a plain number."
        ) from None


def _hpts(path: Path) -> RawCap:
    """MNE-C: category, identifier, x, y, z."""
    rows = [row for row in _words(path) if row.cells[0].lower() in ("eeg", "cardinal", "fid")]
    names = [
        row.cell(1) if row.cells[0].lower() == "eeg" else _CARDINALS.get(row.cell(1), row.cell(1))
        for row in rows
    ]
    return RawCap(names, as_matrix(rows, [2, 3, 4]), axes="fiducials")


def _dat(path: Path) -> RawCap:
    """Neuroscan: name, a character code for the kind of point, x, y, z."""
    rows = _from_first_number(_words(path), -1)
    if 2 * sum(_neuroscan_kind(row) is not None for row in rows) <= len(rows):
        return _table(path)
    names, positions = [], []
    for row in rows:
        kind = _neuroscan_kind(row)
        if kind is None:
            raise InputError(
                f"Line {row.line} is not a name, a Neuroscan code and x, y, z. Mend it."
            )
        if kind != "other":
            names.append(" ".join(row.cells[:-4]) if kind == "electrode" else kind)
            positions.append(row.numbers(range(len(row.cells) - 3, len(row.cells))))
    return RawCap(names, np.reshape(positions, (-1, 3)))


def _neuroscan_kind(row: Row) -> str | None:
    code = row.cells[-4] if len(row.cells) >= 4 else ""
    return _NEUROSCAN_KINDS.get(re.sub(r"[.,]0*$", "", code))


def _csd(path: Path) -> RawCap:
    """The CSD toolbox: name, three spherical coordinates, x, y, z."""
    rows = _from_first_number(_words(path), 4)
    return RawCap([row.cells[0] for row in rows], as_matrix(rows, [4, 5, 6]))


def _elc(path: Path) -> RawCap:
    """ASA: a block of positions, each perhaps after 'name :', then a block of labels."""
    text = read_text(path)
    blocks = re.search(
        rf"^{BLANKS}Positions{BLANKS}$(.*?)(?:^{BLANKS}Labels{BLANKS}$(.*?))?"
        rf"(?=^{BLANKS}Number\w+\s*=|\Z)",
        text,
        re.M | re.S | re.I,
    )
    if blocks is None:
        raise InputError("There is no 'Positions' line. Check that this is an ASA .elc file.")
    padding = "\n" * text.count("\n", 0, blocks.start(1))  # keeps the line numbers true
    cap = table_cap(split_table(padding + blocks[1].replace(":", " "), on_blanks=True))
    names = re.sub(r"#.*", "", blocks[2] or "").split() or cap.names
    if len(names) != len(cap.positions):
        raise InputError(
            f"There are {len(cap.positions)} positions but {len(names)} labels. Mend the file."
        )
    unit = re.search(rf"^{BLANKS}UnitPosition\s+(\w+)", text, re.M | re.I)
    return RawCap(names, cap.positions, unit[1].lower() if unit else None)


def _xml(path: Path) -> RawCap:
    """EGI's coordinates.xml, BrainVision's CapTrak .bvct, or its angles in .bvef."""
    try:
        root = ElementTree.fromstring(re.sub(r"<\?xml[^<>]*\?>", "", read_text(path).rstrip()))
    except ElementTree.ParseError as error:
        raise InputError(f"It is not well-formed XML ({error}). Export it again.") from None
    for tag, unit in (("sensor", "cm"), ("CapTrakElectrodeList/*", "mm"), ("Electrode", None)):
        records = [
            {child.tag.split("}")[-1].lower(): (child.text or "").strip() for child in element}
            for element in root.findall(f".//{{*}}{tag}")
        ]
        if not records:
            continue
        names = [record.get("name") or f"E{record.get('number', '')}" for record in records]
        keys = ("x", "y", "z") if unit else ("theta", "phi", "radius")
        values = np.array(
            [
                [_coordinate(record.get(key, ""), name, key) for key in keys]
                for name, record in zip(names, records, strict=True)
            ]
        )
        return RawCap(names, values if unit else from_angles(*values.T[:2]) * values[:, 2:], unit)
    raise InputError("It lists no electrodes in the layout of EGI or BrainVision.")


def _matlab(path: Path) -> RawCap:
    """FieldTrip's `elec`, or the electrodes that come with a Helsinki or EIT-team head."""
    variables = read_matlab(path)
    for holder in (*variables.values(), variables):
        for key in ("elecpos", "chanpos", "p_orig", "elec_pos"):
            if isinstance(holder, dict) and key in holder:
                names = holder.get("label", holder.get("names", [""] * len(holder[key])))
                return RawCap(
                    list(map(str, names)), np.array(holder[key], float), holder.get("unit")
                )
    raise InputError("It holds no FieldTrip `elec` structure with `elecpos` and `label`.")


def _npy(path: Path) -> RawCap:
    positions = np.load(path, mmap_mode="r")
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise InputError(
            f"The array has shape {positions.shape}; give one row of x, y, z for each."
        )
    return RawCap([""] * len(positions), np.array(positions, dtype=float))


def _from_first_number(rows: list[Row], column: int) -> list[Row]:
    start = next((k for k, row in enumerate(rows) if is_number(row.cell(column))), len(rows))
    return rows[start:]


_READERS = {
    ".xyz": _xyz,
    ".ced": _ced,
    **dict.fromkeys((".loc", ".locs", ".eloc"), _loc),
    ".elp": _elp,
    ".hpts": _hpts,
    ".dat": _dat,
    ".csd": _csd,
    ".elc": _elc,
    **dict.fromkeys((".xml", ".bvct", ".bvef"), _xml),
    ".mat": _matlab,
    ".npy": _npy,
}
