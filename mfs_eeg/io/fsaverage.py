"""A real head that needs no download."""

import warnings
from pathlib import Path

import numpy as np

from mfs_eeg.base.arrays import unit
from mfs_eeg.head.head import Head
from mfs_eeg.io.electrodes.reader import read_electrodes
from mfs_eeg.sensors.electrodes import Electrodes

_SKULL_SHARE, _THICKEST_SKULL = 0.45, 0.006


def fsaverage() -> tuple[Head, Electrodes]:
    """Return FreeSurfer's average adult head and a standard cap, from files that ship inside MNE.

    MNE ships the inner skull and the scalp only. The outer skull here is derived, not anatomy: the
    inner skull moved outward by 45% of its distance to the scalp, and by 6 mm at most.

    Returns:
        A head of brain, skull and scalp with 0.3, 0.006 and 0.3 S/m, and the cap, in the MRI frame.
    """
    import mne

    folder = Path(mne.__file__).parent / "data" / "fsaverage"
    files = [folder / "fsaverage-inner_skull-bem.fif", folder / "fsaverage-head.fif"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*crosses itself slightly")  # by 0.3 mm, at the base
        brain, scalp = Head.from_surfaces(files, [0.3, 0.3]).surfaces
    vertices, faces = brain.triangulation()
    thickness = np.minimum(_SKULL_SHARE * scalp.distance(vertices), _THICKEST_SKULL)
    # Rays from the centre never meet, so the new surface cannot fold.
    skull = vertices + thickness[:, None] * unit(vertices - brain.centre)
    head = Head.from_surfaces([brain, (skull, faces), scalp], [0.3, 0.006, 0.3])
    known = mne.channels.get_builtin_montages()
    cap = read_electrodes("fsaverage_1010" if "fsaverage_1010" in known else "standard_1020")
    return head, cap
