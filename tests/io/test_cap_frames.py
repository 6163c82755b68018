import mne
import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from mfs_eeg import Electrodes, Head, InputError, fit_cap, read_electrodes
from mfs_eeg.geometry.frames import affine, head_frame, moved
from mfs_eeg.geometry.subdivision import icosphere
from tests.io.caps import MARKS, POINTS, TEN_TWENTY, in_axes, info_with, rows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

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


def egg(axes):
    """A head that is longer than it is wide, about the cap."""
    vertices, faces = icosphere(3)
    shell = vertices * [0.080, 0.102, 0.095] + [0, 0.015, 0.045]
    return Head.from_surfaces([(in_axes(shell, axes), faces)], [0.3])


def marks_in(axes, scale=1.0):
    return {name: scale * in_axes(point, axes) for name, point in MARKS.items()}


def fieldtrip(path, axes, labels=TEN_TWENTY, **fields):
    elec = {"elecpos": 1e3 * in_axes(POINTS, axes), "label": np.array(labels, object), **fields}
    savemat(path / "elec.mat", {"elec": elec | {"unit": "mm"}})
    return path / "elec.mat"


NUMBERED = [f"ch{k}" for k in range(len(POINTS))]
ON_BALL = fit_cap(Electrodes(POINTS, TEN_TWENTY), BALL).positions


@pytest.mark.parametrize(
    ("system", "axes"),
    [("ctf", "ALS"), ("4d", "ALS"), ("yokogawa", "ALS"), ("lps", "LPS"), ("neuromag", "RAS")],
)
def test_a_declared_frame_is_kept_until_the_cap_is_fitted_or_registered(tmp_path, system, axes):
    path = fieldtrip(tmp_path, axes, NUMBERED, coordsys=system)
    cap = read_electrodes(path)
    np.testing.assert_allclose(cap.positions, in_axes(POINTS, axes))
    np.testing.assert_allclose(moved(cap.to_head, cap.positions), POINTS)
    np.testing.assert_allclose(read_electrodes(path, trans=TRANS).positions, moved(TRANS, POINTS))
    np.testing.assert_allclose(fit_cap(cap, BALL).positions, ON_BALL, atol=1e-9)


def test_fieldtrips_fid_gives_the_frame(tmp_path):
    fid = {
        "pos": [*marks_in("PRS", 1e3).values()],
        "label": np.array(["NAS", "LPA", "RPA"], object),
    }
    cap = read_electrodes(fieldtrip(tmp_path, "PRS", NUMBERED, fid=fid))
    np.testing.assert_allclose(moved(cap.to_head, cap.positions), POINTS, atol=1e-7)


def test_a_transform_from_the_files_own_axes_is_not_turned_twice(tmp_path):
    from_ctf = TRANS @ affine(in_axes(np.eye(3), "ALS"))
    cap = read_electrodes(fieldtrip(tmp_path, "ALS", coordsys="ctf"), trans=from_ctf)
    np.testing.assert_allclose(cap.positions, moved(TRANS, POINTS))


def test_a_cap_in_the_mri_frame_is_not_moved_again():
    in_mri = moved(TRANS, POINTS)
    points = dict(zip(TEN_TWENTY, in_mri, strict=True))
    marks = {name: moved(TRANS, point) for name, point in MARKS.items()}
    for fiducials in ({}, marks):
        montage = mne.channels.make_dig_montage(points, coord_frame="mri", **fiducials)
        cap = read_electrodes(montage, trans=TRANS)
        np.testing.assert_allclose(cap.positions, in_mri, atol=1e-7)
        np.testing.assert_allclose(moved(cap.to_head, in_mri), POINTS, atol=1e-7)


@pytest.mark.parametrize("axes", ["ALS", "PRS", "LPS", "RSP", "SRA"])
@pytest.mark.parametrize("clue", ["names", "fiducials"])
def test_a_turned_cap_is_fitted_the_right_way_round(axes, clue):
    clues = {"names": TEN_TWENTY} if clue == "names" else {"fiducials": marks_in(axes)}
    fitted = fit_cap(Electrodes(in_axes(POINTS, axes), **clues), BALL)
    np.testing.assert_allclose(fitted.positions, ON_BALL, atol=1e-9)
    assert f"turned from {axes}" in fitted.notes[0]


def test_a_cap_at_any_angle_is_fitted_by_its_fiducials():
    turn = Rotation.from_rotvec([0.3, 0.2, 0.6]).as_matrix()
    cap = Electrodes(POINTS @ turn.T, fiducials={name: turn @ p for name, p in MARKS.items()})
    np.testing.assert_allclose(fit_cap(cap, BALL).positions, ON_BALL, atol=1e-7)


def test_a_mirrored_cap_is_reported_and_mirrored_back(tmp_path):
    (tmp_path / "cap.csv").write_text(rows(TEN_TWENTY, in_axes(POINTS, "LAS")))
    with pytest.warns(UserWarning, match="mirrored.*LAS"):
        named = read_electrodes(tmp_path / "cap.csv")
    for cap in (named, Electrodes(named.positions, fiducials=marks_in("LAS"))):
        with pytest.warns(UserWarning, match="mirrored back"):
            np.testing.assert_allclose(fit_cap(cap, BALL).positions, ON_BALL, atol=1e-9)
    np.testing.assert_allclose(read_electrodes(tmp_path / "cap.csv", axes="LAS").positions, POINTS)


def test_swapped_ears_do_not_turn_a_cap_over():
    swapped = MARKS | {"lpa": MARKS["rpa"], "rpa": MARKS["lpa"]}
    with pytest.warns(UserWarning, match="fiducials are left out"):
        fitted = fit_cap(Electrodes(POINTS, TEN_TWENTY, swapped), BALL)
    np.testing.assert_allclose(fitted.positions, ON_BALL)
    head = Head.spheres([0.08, 0.09], [0.3, 0.3], centre=[0, 0.01, 0.04])
    with pytest.raises(InputError, match="Swap lpa and rpa"):
        fit_cap(Electrodes(POINTS), head, swapped)


@pytest.mark.parametrize("axes", ["ALS", "RSP"])
def test_a_nameless_cap_of_the_wrong_shape_is_doubted(axes):
    with pytest.warns(UserWarning, match="may be turned"):
        fit_cap(Electrodes(in_axes(POINTS, axes)), BALL)


def test_a_cap_that_was_righted_by_hand_is_not_turned_back():
    cap = Electrodes(in_axes(POINTS, "ALS")).transformed(affine(in_axes(np.eye(3), "ALS")))
    np.testing.assert_allclose(fit_cap(cap, BALL).positions, ON_BALL, atol=1e-9)


def test_a_head_in_the_ctf_frame_gets_its_cap_in_that_frame():
    head, cap = egg("ALS"), Electrodes(POINTS, TEN_TWENTY)
    expected = in_axes(fit_cap(cap, egg("RAS")).positions, "ALS")
    small = 0.8 * in_axes(POINTS, "ALS")
    fits = [
        fit_cap(Electrodes(small, TEN_TWENTY), head),
        fit_cap(Electrodes(small), head),
        fit_cap(cap, head, marks_in("ALS")),
    ]
    with pytest.warns(UserWarning, match=r"nose along \+x"):
        fits.append(fit_cap(cap, head))
    for fitted in fits:
        np.testing.assert_allclose(fitted.positions, expected, atol=1e-3)


def test_a_cap_that_sits_on_a_head_keeps_its_frame():
    on_head = in_axes(fit_cap(Electrodes(POINTS), egg("RAS")).positions, "PRS")
    fitted = fit_cap(Electrodes(on_head, TEN_TWENTY), egg("PRS"))
    np.testing.assert_allclose(fitted.positions, on_head, atol=3e-3)


def test_a_nameless_cap_gains_no_head_frame_from_the_shape_of_a_head():
    assert fit_cap(Electrodes.on_sphere(32, 0.09, 0.6), egg("ALS")).to_head is None


def test_a_mirrored_cap_is_mirrored_back_even_if_it_sits_on_the_head():
    head = egg("RAS")
    right = fit_cap(Electrodes(POINTS), head).positions
    with pytest.warns(UserWarning, match="mirrored back"):
        fitted = fit_cap(Electrodes(in_axes(right, "LAS"), TEN_TWENTY), head)
    np.testing.assert_allclose(fitted.positions, right, atol=3e-3)


def test_a_cap_that_is_turned_or_shifted_against_the_head_is_reported():
    scalp = egg("RAS").scalp
    points = Electrodes.on_sphere(40, 1.0, 0.5).positions * [0.080, 0.102, 0.095] + [
        0,
        0.015,
        0.045,
    ]
    Electrodes(points, to_head=np.eye(4)).placed_on(scalp)
    turned = Electrodes(in_axes(points, "ALS"))
    with pytest.raises(InputError, match=r"turned against the head by 90"):
        turned.placed_on(scalp)
    with pytest.warns(UserWarning, match=r"turned against the head by 90"):
        turned.placed_on(scalp, 0.05)
    with pytest.warns(UserWarning, match=r"about 11 mm to one side.*trans"):
        Electrodes(points + np.array([0.011, 0, 0]), to_head=np.eye(4)).placed_on(scalp)


@pytest.mark.parametrize(
    ("factor", "unit"), [(1e3, "millimetres"), (1e2, "centimetres"), (1e-3, "1000 times too small")]
)
def test_the_unit_of_an_absurd_cap_is_named(factor, unit):
    cap = Electrodes(factor * ON_BALL, TEN_TWENTY)
    with pytest.raises(InputError, match=unit):
        cap.placed_on(BALL.scalp)
    with pytest.warns(UserWarning, match=unit):
        np.testing.assert_allclose(fit_cap(cap, BALL).positions, ON_BALL, atol=1e-9)
    with pytest.raises(InputError, match=f"fiducials.*{unit}"):
        fit_cap(Electrodes(ON_BALL), BALL, marks_in("RAS", factor))


def test_a_patch_in_millimetres_is_not_taken_for_centimetres():
    patch = Electrodes.on_sphere(16, 90.0, coverage=0.02)
    with pytest.raises(InputError, match="millimetres"):
        patch.placed_on(BALL.scalp)


def test_mnes_objects_in_millimetres_are_read_as_such():
    with pytest.warns(UserWarning, match="look like mm"):
        cap = read_electrodes(mne.channels.make_standard_montage("biosemi32", head_size=95))
    np.testing.assert_allclose(cap.positions, read_electrodes("biosemi32").positions, atol=1e-12)
    info = info_with(TEN_TWENTY)
    for channel in info["chs"]:
        channel["loc"][:3] *= 1e3
    with pytest.warns(UserWarning, match="look like mm|fiducials are left out"):
        np.testing.assert_allclose(read_electrodes(info).positions, POINTS)
