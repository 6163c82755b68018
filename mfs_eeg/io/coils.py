"""MEG sensors from MNE's measurement info."""

import os
from typing import Any

import numpy as np

from mfs_eeg.base.errors import InputError
from mfs_eeg.io.files import reading
from mfs_eeg.io.mne_private import coil_definitions
from mfs_eeg.io.transforms import head_to_mri
from mfs_eeg.sensors.coils import Coils


def as_info(source: Any) -> Any:
    """Return the `mne.Info` of a FIF file, of a recording, or itself."""
    import mne

    if isinstance(source, str | os.PathLike):
        with reading(source, "measurement info") as path:
            return mne.io.read_info(path, verbose="error")
    info = getattr(source, "info", source)
    if not isinstance(info, mne.Info):
        raise InputError(f"The info is a {type(source).__name__}. Give an mne.Info or a FIF file.")
    return info


def read_coils(source: Any, *, trans: Any = None, keep_bads: bool = False) -> Coils:
    """Read MEG sensors, with MNE's accurate integration points. Reference channels are left out.

    Args:
        source: an `mne.Info`, an object that has one, or a FIF file.
        trans: head to MRI, as an `mne.Transform`, a (4, 4) matrix or a file.
        keep_bads: whether to keep the channels that are marked bad.

    Returns:
        The coils in the head frame, or with `trans` in the MRI frame.
    """
    import mne

    info = as_info(source)
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=[] if keep_bads else "bads")
    if not len(picks):
        raise InputError("The info has no good MEG channel. Check its channel types.")
    if info["dev_head_t"] is None:
        raise InputError("The info has no device-to-head transform. Set info['dev_head_t'].")
    if info.compensation_grade:
        raise InputError(
            f"The MEG data have compensation grade {info.compensation_grade}, which is not modelled. "
            "Call apply_gradient_compensation(0) first."
        )
    definitions = coil_definitions([info["chs"][pick] for pick in picks], info["dev_head_t"])
    most = max(len(weights) for _, _, weights in definitions)
    points, normals = (
        np.array([np.resize(parts[k], (most, 3)) for parts in definitions]) for k in (0, 1)
    )
    weights = np.array([np.pad(own, (0, most - len(own))) for _, _, own in definitions])
    names = tuple(info["ch_names"][pick] for pick in picks)
    return Coils(points, normals, weights, names).transformed(head_to_mri(trans))
