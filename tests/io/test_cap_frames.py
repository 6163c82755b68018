import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mfs_eeg import Electrodes, Head, InputError, fit_cap, read_electrodes
from mfs_eeg.geometry.frames import affine, head_frame, moved

TRANS = affine(Rotation.from_rotvec([0.2, -0.1, 0.05]).as_matrix(), [0.003, -0.02, -0.04])
BALL = Head.spheres([0.09], [0.3])


def info_of(montage):
    montage = mne.channels.make_standard_montage(montage)
    return mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)


def positions_of(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


@pytest.mark.parametrize("montage", ["mgh60", "biosemi32"])
def test_to_head_leads_to_where_mne_puts_a_montage(montage):
    info = info_of(montage)
    for source in (montage, info):
        plain, in_mri = read_electrodes(source), read_electrodes(source, trans=TRANS)
        for cap in (plain, in_mri, plain.transformed(TRANS)):
            np.testing.assert_allclose(
                moved(cap.to_head, cap.positions), positions_of(info), atol=1e-7
            )
        np.testing.assert_allclose(in_mri.positions, moved(TRANS, positions_of(info)), atol=1e-7)


def test_bare_positions_count_as_being_in_the_head_frame():
    cap = Electrodes.on_sphere(16, 0.09)
    assert cap.to_head is None
    assert cap.transformed(np.diag([2.0, 2, 2, 1])).to_head is None
    placed = cap.transformed(TRANS).placed_on(BALL.scalp, 0.1)[0]
    np.testing.assert_allclose(placed.to_head @ TRANS, np.eye(4), atol=1e-12)
    with pytest.raises(InputError, match="to_head scales"):
        Electrodes(cap.positions, to_head=2 * np.eye(4))


def test_a_fitted_cap_has_the_head_frame_of_the_heads_fiducials_or_its_own():
    cap = read_electrodes("biosemi32")
    marks = {name: TRANS[:3, :3] @ point for name, point in cap.fiducials.items()}
    np.testing.assert_allclose(fit_cap(cap, BALL, marks).to_head, head_frame(marks))
    fitted = fit_cap(cap, BALL)
    np.testing.assert_allclose(fitted.to_head, head_frame(fitted.fiducials))
