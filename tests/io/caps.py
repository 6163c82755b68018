"""One realistic cap with known positions, for the tests of frames and formats."""

import mne
import numpy as np

TEN_TWENTY = tuple("Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split())  # noqa: SIM905
NAME = "colin27_1020" if "colin27_1020" in mne.channels.get_builtin_montages() else "standard_1020"
MONTAGE = mne.channels.make_standard_montage(NAME)


def info_with(names):
    return mne.create_info(list(names), 100.0, "eeg").set_montage(MONTAGE)


_IN_HEAD = info_with(TEN_TWENTY).get_montage().get_positions()
POINTS = np.array([_IN_HEAD["ch_pos"][name] for name in TEN_TWENTY])
MARKS = {name: _IN_HEAD[name] for name in ("nasion", "lpa", "rpa")}


def in_axes(points, axes):
    """Write RAS points in axes such as 'ALS'."""
    x, y, z = np.transpose(points)
    along = {"R": x, "L": -x, "A": y, "P": -y, "S": z, "I": -z}
    return np.stack([along[letter] for letter in axes], axis=-1)


def rows(names, points, pattern="{name},{x},{y},{z}"):
    return "".join(
        pattern.format(number=number, name=name, x=x, y=y, z=z) + "\n"
        for number, (name, (x, y, z)) in enumerate(zip(names, points, strict=True), 1)
    )
