import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fem_reference import FEM
from mfs_eeg import Electrodes, InputError, SphereSeries, make_forward
from mfs_eeg.geometry.frames import affine, moved
from mfs_eeg.geometry.subdivision import spiral
from tests.support import CONDUCTIVITIES, RADII, applied, balls, directions, relative

TO_MRI = affine(Rotation.from_rotvec([1.2, -0.7, 2.0]).as_matrix(), np.array([0.03, -0.05, 0.02]))
TRANS = mne.Transform("head", "mri", TO_MRI)
CENTRE = np.linalg.inv(TO_MRI)[:3, 3]  # of the spheres, in the head frame
POINTS = np.vstack([radius * spiral(60) for radius in (0.02, 0.03, 0.04)])


@pytest.fixture(scope="module", autouse=True)
def quiet_mne():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="module")
def info():
    eeg = [f"E{k}" for k in range(40)]
    info = mne.create_info(
        [*eeg, *(f"M{k}" for k in range(20))], 500.0, ["eeg"] * 40 + ["mag", "grad"] * 10
    )
    info.set_montage(
        mne.channels.make_dig_montage(
            dict(zip(eeg, CENTRE + 0.06 * spiral(40), strict=True)), coord_frame="head"
        )
    )
    info["dev_head_t"] = mne.Transform(
        "meg", "head", affine(Rotation.from_rotvec([0.2, 0, 0.5]).as_matrix(), CENTRE)
    )
    for channel, place, turn in zip(
        info["chs"][40:], 0.09 * spiral(20), Rotation.random(20, rng=0), strict=True
    ):
        channel["loc"][:] = np.r_[place, turn.as_matrix().ravel()]
    info["bads"] = ["E3"]
    return info


@pytest.fixture(scope="module")
def src():
    return mne.setup_volume_source_space(pos={"rr": POINTS, "nn": directions(len(POINTS))})


@pytest.fixture(scope="module")
def forward(info, src, newborn):
    return make_forward(info, TRANS, src, newborn)


@pytest.fixture(scope="module")
def mne_own(info):
    sphere = mne.make_sphere_model(
        CENTRE, 0.06, relative_radii=np.array(RADII) / 0.06, sigmas=CONDUCTIVITIES
    )
    # MNE's sphere wants its sources in the head frame.
    layout = {"rr": moved(np.linalg.inv(TO_MRI), POINTS), "nn": directions(len(POINTS))}
    return mne.make_forward_solution(info, None, mne.setup_volume_source_space(pos=layout), sphere)


def gains(forward):
    meg, eeg = np.split(forward["sol"]["data"][np.argsort(forward["sol"]["row_names"])[::-1]], [20])
    return meg, eeg - eeg.mean(axis=0)


def test_it_is_mnes_own_forward_for_a_sphere_under_a_large_transform(forward, mne_own, info):
    assert forward["sol"]["row_names"] == mne_own["sol"]["row_names"]
    np.testing.assert_allclose(forward["source_rr"], mne_own["source_rr"])
    np.testing.assert_allclose(forward["info"]["dev_head_t"]["trans"], info["dev_head_t"]["trans"])
    (meg, eeg), (their_meg, their_eeg) = gains(forward), gains(mne_own)
    assert relative(meg, their_meg) < 1e-4
    assert relative(eeg, their_eeg) < 0.01  # MNE's sphere is Berg's approximation


@pytest.mark.slow
def test_the_fem_serves_too_and_surfaces_may_be_given_directly(info, src, mne_own):
    forward = make_forward(
        info, TRANS, src, balls(4), conductivities=CONDUCTIVITIES, solver=FEM, accuracy=0.15
    )
    for ours, theirs in zip(gains(forward), gains(mne_own), strict=True):
        assert relative(ours, theirs) < 0.03


def test_it_survives_saving_and_conversion(forward, src, tmp_path):
    mne.write_forward_solution(
        tmp_path / "a-fwd.fif", mne.convert_forward_solution(forward, surf_ori=True)
    )
    read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    for ours, theirs in zip(gains(read), gains(forward), strict=True):
        assert relative(ours, theirs) < 1e-6
    fixed = mne.convert_forward_solution(read, surf_ori=True, force_fixed=True)
    expected = np.einsum(
        "snk,nk->sn", read["sol"]["data"].reshape(60, -1, 3), src[0]["nn"] @ TO_MRI[:3, :3]
    )
    assert relative(fixed["sol"]["data"], expected) < 1e-5


def test_sloreta_and_rap_music_find_a_planted_source(forward, mne_own, info):
    field = mne_own["sol"]["data"][:, 3 * 130 : 3 * 131] @ (
        1e-8 * directions(len(POINTS))[130] @ TO_MRI[:3, :3]
    )
    order = [mne_own["sol"]["row_names"].index(name) for name in info["ch_names"]]
    evoked = mne.EvokedArray(np.outer(field[order], np.hanning(11)), info).set_eeg_reference(
        projection=True
    )
    covariance = mne.make_ad_hoc_cov(evoked.info)
    oriented = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    operator = mne.minimum_norm.make_inverse_operator(
        evoked.info, oriented, covariance, fixed=True, depth=None
    )
    assert (
        mne.minimum_norm.apply_inverse(evoked, operator, 1e-4, "sLORETA").data[:, 5].argmax() == 130
    )
    (dipole,) = mne.beamformer.rap_music(evoked, forward, covariance, n_dipoles=1)
    np.testing.assert_allclose(moved(TO_MRI, dipole.pos[0]), POINTS[130], atol=1e-6)


@pytest.mark.slow
def test_sources_are_dropped_only_on_request(info, newborn, forward):
    points = np.vstack([POINTS, [0, 0, 0.08]])
    with pytest.raises(InputError, match="Sources 180 lie outside"):
        make_forward(info, TRANS, points, newborn, meg=False, accuracy=0.2)
    with pytest.warns(UserWarning, match="120 of 181 sources remain: 1 dropped outside"):
        kept = make_forward(info, TRANS, points, newborn, meg=False, mindist=0.015)
    assert kept["nsource"] == kept["src"][0]["nuse"] == 120
    assert (
        relative(
            kept["sol"]["data"], mne.pick_types_forward(forward, eeg=True)["sol"]["data"][:, :360]
        )
        < 1e-5
    )


def test_a_cortical_source_space_keeps_its_surface_orientation(info, newborn, tmp_path):
    (tmp_path / "subject" / "surf").mkdir(parents=True)
    for side, shift in (("lh", -20), ("rh", 20)):
        vertices, faces = balls(1, [15.0])[0]
        mne.write_surface(
            tmp_path / "subject" / "surf" / f"{side}.white",
            vertices + np.array([shift, 0, 5]),
            faces,
        )
    cortex = mne.setup_source_space("subject", "all", subjects_dir=tmp_path, add_dist=False)
    forward = make_forward(info, TRANS, cortex, newborn, meg=False, accuracy=0.3)
    fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    model = SphereSeries(newborn, Electrodes(moved(TO_MRI, CENTRE + 0.06 * spiral(40))))
    points, normals = (np.vstack([side[key] for side in cortex]) for key in ("rr", "nn"))
    assert (
        relative(fixed["sol"]["data"], applied(model.unreferenced_leadfield(points), normals))
        < 1e-3
    )
