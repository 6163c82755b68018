"""Electrodes from files and from MNE's objects."""

import logging
import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array, Mask, lengths
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.geometry.frames import FIDUCIALS, own_head_frame
from mfs_eeg.io.electrodes.axes import oriented
from mfs_eeg.io.electrodes.formats import read_electrode_file
from mfs_eeg.io.electrodes.tables import RawCap
from mfs_eeg.io.files import reading, suffix
from mfs_eeg.io.transforms import head_to_mri
from mfs_eeg.io.units import choose_unit, metres_per
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sensors.names import match_names

logger = logging.getLogger(__name__)

_TEMPLATE_RADIUS = 0.095  # m, as in MNE
_LANDMARKS = {
    **dict.fromkeys(("nasion", "nas", "nz", "fidnz"), "nasion"),
    **dict.fromkeys(("lpa", "fidt9", "left periauricular point"), "lpa"),
    **dict.fromkeys(("rpa", "fidt10", "right periauricular point"), "rpa"),
    **dict.fromkeys(("inion", "centroid", "leye", "reye"), ""),
}


def read_electrodes(
    source: Any,
    *,
    unit: str | None = None,
    axes: str | None = None,
    trans: Any = None,
    exclude: Iterable[str] = (),
) -> Electrodes:
    """Read an EEG cap.

    Fiducials are kept apart from the electrodes. Bad channels, channels without a position and
    points far from all others are left out.

    Args:
        source: a file, an `mne.Info` or an object that has one, a montage, or the name of one of
            MNE's standard montages.
        unit: "m", "cm" or "mm". None takes the unit that the file declares or its size suggests.
        axes: where the file's x, y and z point, such as "ALS" for front, left and up; "RAS" keeps
            the coordinates as they are. With None, formats with axes of their own are turned to
            x right, y front, z up.
        trans: head to MRI, as an `mne.Transform`, a (4, 4) matrix or a file. It is applied last.
        exclude: names of further channels to leave out.

    Returns:
        The electrodes, in m. Their `notes` tell what was done.

    Example:
        >>> import mfs_eeg as mfs
        >>> cap = mfs.read_electrodes("biosemi32", exclude=["Fp1"])
        >>> len(cap), sorted(cap.fiducials)
        (31, ['lpa', 'nasion', 'rpa'])
    """
    excluded = [exclude] if isinstance(exclude, str) else list(exclude)
    if (
        isinstance(source, str)
        and not Path(source).exists()
        and not Path(source).suffix[1:2].isalpha()
    ):
        source = _standard_montage(source)
    if isinstance(source, str | os.PathLike):
        with reading(source, "electrodes") as path:
            raw = _from_fif(path) if suffix(path) == ".fif" else read_electrode_file(path)
            cap = _finished(raw, f"The cap in {path.name}", unit, axes, excluded)
    else:
        cap = _finished(_from_mne(source), "The cap", unit, axes, excluded)
    for note in cap.notes:
        logger.info("Electrodes: %s", note)
    if trans is None:
        return cap
    to_head = np.eye(4) if cap.to_head is None else cap.to_head
    return cap.transformed(head_to_mri(trans) @ to_head)


def _standard_montage(name: str) -> Any:
    """Return MNE's montage of this name, or else the name, to be reported as a missing file."""
    import mne

    try:
        return mne.channels.make_standard_montage(name)
    except ValueError:
        return name


def _from_fif(path: Path) -> RawCap:
    import mne

    try:
        return _from_mne(mne.io.read_info(path, verbose="error"))
    except ValueError:  # a file of digitised points alone
        return _from_mne(mne.channels.read_dig_fif(path, verbose="error"))


def _from_mne(source: Any) -> RawCap:
    import mne

    info = getattr(source, "info", source)
    if isinstance(info, mne.Info):
        picks = mne.pick_types(info, eeg=True, exclude=[])
        points = {info["ch_names"][k]: info["chs"][k]["loc"][:3] for k in picks}
        cardinal = {d["ident"]: d["r"] for d in info["dig"] or () if d["kind"] == 1}
        landmarks, bad = (
            dict(zip(FIDUCIALS, map(cardinal.get, (2, 1, 3)), strict=True)),
            info["bads"],
        )
    elif isinstance(source, mne.channels.DigMontage):
        landmarks, bad = source.get_positions(), []
        points = dict(landmarks["ch_pos"])
    else:
        raise InputError(
            f"Cannot read electrodes from a {type(source).__name__}. Give a path, an mne.Info or a "
            "montage; for an array, call Electrodes(positions)."
        )
    points |= {name: landmarks[name] for name in FIDUCIALS if landmarks[name] is not None}
    in_head_frame = landmarks.get("coord_frame", "head") == "head"
    positions = np.reshape([*points.values()], (-1, 3))
    return RawCap(list(points), positions, "m", bad=list(bad), in_head_frame=in_head_frame)


def _finished(
    raw: RawCap, what: str, unit: str | None, axes: str | None, exclude: list[str]
) -> Electrodes:
    names = [name or f"E{number}" for number, name in enumerate(raw.names, 1)]
    unknown = [
        name for name, k in zip(exclude, match_names(exclude, names), strict=True) if k is None
    ]
    if unknown:
        raise InputError(f"{what} has no channel {listed(unknown)} to exclude. Check the names.")
    finite = np.isfinite(raw.positions).all(axis=1)
    landmark = np.array([name.casefold() in _LANDMARKS for name in names], bool)
    unwanted = set(match_names([*raw.bad, *exclude], names))
    faults = {
        "landmarks": landmark,
        # Tools write the origin for a channel without a position.
        "no position": ~landmark & ~(finite & raw.positions.any(axis=1)),
        "bad or excluded": np.array([k in unwanted for k in range(len(names))], bool),
    }
    kept = ~np.any(list(faults.values()), axis=0)
    if not kept.any():
        raise InputError(f"{what} has no EEG electrode with a position. Give it positions.")
    faults["far from all others"] = stray = _strays(raw.positions, kept)
    if stray.any():
        message = (
            f"{what}: {listed(np.array(names)[stray])} lie far from all others, and are left out."
        )
        warnings.warn(message, stacklevel=3)
    kept &= ~stray
    positions = raw.positions[kept]
    template = raw.template or (
        unit is None and bool(np.allclose(lengths(positions), 1, atol=0.02))
    )
    if template:
        scale, notes = _TEMPLATE_RADIUS, ["directions only: a template, to be fitted to a scalp"]
    else:
        extent = float(np.ptp(raw.positions[kept | (landmark & finite)], axis=0).max())
        if len(positions) < 8:  # a few electrodes may lie close together
            extent = max(extent, float(lengths(positions).max()))
        taken = choose_unit(extent, what, unit, raw.unit)
        scale, notes = metres_per(taken), [f"unit taken: {taken}"]
    fiducials = {
        _LANDMARKS[names[k].casefold()]: scale * raw.positions[k]
        for k in np.flatnonzero(landmark & finite)
    }
    fiducials.pop("", None)
    cap = Electrodes(scale * positions, tuple(np.array(names)[kept]), fiducials, template)
    cap, turned = oriented(cap, raw.axes if axes is None else axes.upper())
    notes += [turned] if turned else []
    notes += [
        f"left out ({fault}): {listed(np.array(names)[mask], 40)}"
        for fault, mask in faults.items()
        if mask.any()
    ]
    to_head = np.eye(4) if raw.in_head_frame else own_head_frame(cap.fiducials)
    return replace(cap, notes=tuple(notes), to_head=to_head)


def _strays(positions: Array, kept: Mask) -> Mask:
    """Find points that cannot be on the same head, as digitisers leave for unused channels."""
    distances = lengths(positions - np.median(positions[kept], axis=0))
    return kept & (distances > 4 * np.median(distances[kept])) & (kept.sum() >= 16)
