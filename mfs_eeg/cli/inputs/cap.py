"""The electrodes that the flags describe."""

from argparse import Namespace
from typing import Any

import numpy as np

from mfs_eeg.base.errors import InputError
from mfs_eeg.cli.words import described
from mfs_eeg.geometry.frames import FIDUCIALS
from mfs_eeg.io.electrodes.reader import read_electrodes
from mfs_eeg.io.files import suffix
from mfs_eeg.sensors.cap_fit import fit_cap
from mfs_eeg.sensors.electrodes import Electrodes


def load_electrodes(arguments: Namespace, head: Any) -> Electrodes:
    """Return the cap, fitted to the head if that was asked for. A FIF recording brings its own."""
    source, recording = arguments.electrodes, getattr(arguments, "recording", None)
    if source is None and not (recording and suffix(recording) == ".fif"):
        raise InputError("There are no electrodes. Give --electrodes.")
    cap = read_electrodes(
        source or recording,
        unit=arguments.electrode_unit,
        axes=arguments.axes,
        trans=arguments.trans,
        exclude=arguments.exclude,
    )
    if arguments.fiducials and not arguments.fit_cap:
        raise InputError("--fiducials serve to fit a cap. Add --fit-cap.")
    if arguments.fit_cap and head is not None:
        marks = arguments.fiducials and dict(
            zip(FIDUCIALS, np.reshape(arguments.fiducials, (3, 3)), strict=True)
        )
        cap = fit_cap(cap, head, marks)
    print("; ".join([described(cap), *cap.notes]))
    return cap
