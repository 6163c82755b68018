"""Electrodes in MNE's objects, and in the recordings that MNE reads."""

from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.geometry.frame_names import HEAD, SCANNER, frame_named
from mfs_eeg.geometry.frames import FIDUCIALS
from mfs_eeg.io.electrodes.bipolar import pair_of, single_electrodes
from mfs_eeg.io.electrodes.raw import NoPositionsError, RawCap
from mfs_eeg.io.fif import read_fif_info
from mfs_eeg.io.files import suffix
from mfs_eeg.io.recordings.mne_readers import open_with_mne
from mfs_eeg.io.transforms import common_fif_frame

_WITHOUT_POSITIONS = (".edf", ".bdf", ".raw", ".sbin", ".avr", ".mul")
RECORDINGS = (
    *(".vhdr", ".ahdr", ".eeg", ".gdf", ".cnt", ".mff", ".nxe", ".nedf", ".data", ".lay"),
    *(".cdt", ".dap", ".rs3", ".cef", ".ds", ".sqd", ".con", ".mefd"),
    *_WITHOUT_POSITIONS,
)
_CARDINAL_POINT = 1  # the FIF format's numbers
_CARDINALS = {2: "nasion", 1: "lpa", 3: "rpa"}


def from_mne(source: Any) -> RawCap:
    """Take the electrodes of an `mne.Info`, of an object that has one, or of a montage."""
    import mne

    info = source["info"] if isinstance(source, mne.Forward) else getattr(source, "info", source)
    if isinstance(info, mne.Info):
        return _from_info(info)
    if isinstance(source, mne.channels.DigMontage):
        return _from_montage(source)
    raise InputError(
        f"Cannot read electrodes from a {type(source).__name__}. Give a path, an mne.Info or a "
        "montage; for an array, call Electrodes(positions)."
    )


def read_fif(path: Path) -> RawCap:
    """Read the electrodes of a recording, or else a file of digitised points alone."""
    import mne

    try:
        info = read_fif_info(path)
    except ValueError:
        try:
            montage = mne.channels.read_dig_fif(path, verbose="error")
        except (ValueError, TypeError):
            raise InputError(
                "It holds neither channels nor digitised points. Give a recording or a montage."
            ) from None
        return _from_montage(montage)
    return _from_info(info)


def read_with_mne(path: Path) -> RawCap:
    """Read the header of a recording in one of the formats of `RECORDINGS`."""
    import mne

    if suffix(path) in _WITHOUT_POSITIONS:
        raise NoPositionsError
    if suffix(path) == ".mff" and (path / "categories.xml").exists():
        try:
            return _from_info(mne.read_evokeds_mff(path, condition=0, verbose="error").info)
        except ValueError:  # segmented, but not averaged
            pass
    return _from_info(open_with_mne(path).info)


def _from_info(info: Any) -> RawCap:
    import mne

    channels = [info["chs"][k] for k in mne.pick_types(info, eeg=True, exclude=[])]
    contacts = [
        info["ch_names"][k]
        for k in mne.pick_types(info, ecog=True, seeg=True, dbs=True, exclude=[])
    ]
    if contacts and not channels:
        raise InputError(
            f"The recording has no scalp EEG, but {len(contacts)} intracranial contacts (ECoG, sEEG "
            f"or DBS): {listed(contacts, 4)}. Electrodes lie on the scalp; use read_contacts (--contacts)."
        )
    if not channels:
        types = listed(sorted(set(info.get_channel_types())))
        raise InputError(
            f"The recording has no EEG channel, only {types}. Check its channel types."
        )
    dig = info.get("dig") or []
    if any(map(pair_of, channels)):
        points, notes = single_electrodes(channels, dig)
    else:
        points, notes = {channel["ch_name"]: channel["loc"][:3] for channel in channels}, []
    positions = np.reshape([*points.values()], (-1, 3))
    if not np.nan_to_num(positions).any():
        raise NoPositionsError("The recording")
    if contacts:
        notes.append(f"left out (intracranial): {listed(contacts)}")
    cap = RawCap(
        list(points),
        positions,
        "m",
        bad=[name for name in info["bads"] if name in points],
        frame=common_fif_frame(d["coord_frame"] for d in dig) if dig else HEAD,
        other_channels=[name for name in info["ch_names"] if name not in points],
        notes=notes,
    )
    return cap.with_fiducials(fiducials_of(info).items())


def fiducials_of(info: Any) -> dict[str, Array]:
    """Return the nasion and the ears among the digitised points of an `mne.Info`."""
    cardinal = {d["ident"]: d["r"] for d in info.get("dig") or [] if d["kind"] == _CARDINAL_POINT}
    return {name: cardinal[k] for k, name in _CARDINALS.items() if k in cardinal}


def _from_montage(montage: Any) -> RawCap:
    parts = montage.get_positions()
    system, points = parts["coord_frame"], parts["ch_pos"] or {}
    if system == "mri_voxel":
        raise InputError(
            "The montage is in voxels. Bring it into the MRI frame with montage.apply_trans."
        )
    frame = SCANNER if system == "ras" else frame_named(system)  # MNE's name for scanner RAS
    cap = RawCap(list(points), np.reshape([*points.values()], (-1, 3)), "m", frame=frame)
    return cap.with_fiducials((name, parts[name]) for name in FIDUCIALS if parts[name] is not None)
