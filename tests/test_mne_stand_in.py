"""`make_forward` against `mne.make_forward_solution`, with the same arguments."""

import inspect
import warnings
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

from mfs_eeg import Head, InputError, SphereSeries, make_forward, read_coils, source_grid
from mfs_eeg.base.arrays import tangents
from mfs_eeg.geometry.frames import affine, moved
from mfs_eeg.geometry.subdivision import icosphere, spiral
from mfs_eeg.io.transforms import head_to_mri
from tests.support import balls, directions, relative

RADII, SIGMAS = np.array([0.078, 0.083, 0.090]), (0.3, 0.02, 0.3)
HEAD = Head.spheres(RADII, SIGMAS)
TO_MRI = affine(
    Rotation.from_rotvec([0.3, -0.2, 0.4]).as_matrix(), np.array([0.003, -0.005, 0.002])
)
TRANS = mne.Transform("head", "mri", TO_MRI)
POINTS = np.vstack([radius * spiral(20) for radius in (0.02, 0.035, 0.05)])

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module", autouse=True)
def quiet_mne():
    with mne.use_log_level("error"):
        yield


def discrete(points=POINTS):
    return mne.setup_volume_source_space(pos={"rr": points, "nn": directions(len(points))})


def eeg_info(positions):
    named = {f"E{k}": position for k, position in enumerate(positions)}
    montage = mne.channels.make_dig_montage(named, coord_frame="head")
    return mne.create_info(list(named), 500.0, "eeg").set_montage(montage)


def with_coils(info, picks, places, coil_type):
    info["dev_head_t"] = mne.Transform("meg", "head", affine(np.eye(3), np.array([0, 0.002, 0])))
    axes = directions(len(places), seed=1)
    for pick, place, *frame in zip(picks, places, *tangents(axes), axes, strict=True):
        info["chs"][pick].update(loc=np.r_[place, *frame], coil_type=coil_type)
    return info


@pytest.fixture(scope="module")
def info():
    eeg = [f"E{k}" for k in range(32)]
    info = mne.create_info(
        [*eeg, *(f"M{k}" for k in range(16))], 500.0, ["eeg"] * 32 + ["mag"] * 16
    )
    positions = dict(zip(eeg, 0.09 * spiral(32, 0.6), strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    return with_coils(info, range(32, 48), 0.125 * spiral(16), FIFF.FIFFV_COIL_VV_MAG_T3)


@pytest.fixture(scope="module")
def sphere():
    return mne.make_sphere_model((0, 0, 0), 0.09, relative_radii=RADII / 0.09, sigmas=SIGMAS)


def assert_alike(ours, theirs, meg=1e-6, eeg=0.005):
    """MNE's EEG sphere is Berg's approximation, whence the larger tolerance."""
    assert ours.ch_names == theirs.ch_names
    assert ours["sol"]["row_names"] == theirs["sol"]["row_names"]
    np.testing.assert_allclose(ours["source_rr"], theirs["source_rr"], atol=1e-9)
    assert mne.utils.object_diff(ours["src"], theirs["src"]) == ""
    is_eeg = np.char.startswith(ours["sol"]["row_names"], "E")
    for rows, tolerance in ((is_eeg, eeg), (~is_eeg, meg)):
        if rows.any():
            assert relative(ours["sol"]["data"][rows], theirs["sol"]["data"][rows]) < tolerance


def test_it_has_mnes_arguments_in_mnes_order():
    ours, theirs = (
        inspect.signature(call).parameters for call in (make_forward, mne.make_forward_solution)
    )
    assert set(theirs) <= set(ours)
    assert list(ours)[:6] == [name.replace("bem", "head") for name in list(theirs)[:6]]


def test_a_sphere_lies_in_the_head_frame_and_mnes_keywords_are_taken(info, sphere):
    keywords = {"bem": sphere, "mindist": 0.0, "n_jobs": 1, "verbose": "error", "ignore_ref": True}
    ours, theirs = (
        call(info, trans=TRANS, src=discrete(), on_inside="raise", **keywords)
        for call in (make_forward, mne.make_forward_solution)
    )
    assert_alike(ours, theirs)
    again = make_forward(info, TRANS, ours["src"], sphere)  # now in the head frame
    assert_alike(again, ours, eeg=1e-9)


def test_a_sphere_without_layers_serves_meg_only(info, tmp_path):
    sphere = mne.make_sphere_model((0, 0.01, 0.02), None)
    mne.EvokedArray(np.zeros((48, 1)), info).save(tmp_path / "a-ave.fif")
    arguments = tmp_path / "a-ave.fif", "fsaverage", discrete(POINTS / 2), sphere, True, False
    assert_alike(make_forward(*arguments), mne.make_forward_solution(*arguments))
    with pytest.raises(InputError, match="no layers"):
        make_forward(info, None, POINTS, sphere)


def test_a_reference_electrode_is_subtracted_as_in_mne(info, sphere):
    referenced = info.copy()
    for channel in referenced["chs"][:30]:
        channel["loc"][3:6] = [0, 0.09, 0]
    arguments = referenced, None, discrete(), sphere
    assert_alike(make_forward(*arguments), mne.make_forward_solution(*arguments))


def test_rest_recovers_the_potential_against_infinity(info, sphere):
    grid = source_grid(HEAD.brain, 0.02, margin=0.15)  # holds the origin
    ours = make_forward(info, None, grid, HEAD, meg=False, accuracy=0.3)
    theirs = mne.make_forward_solution(info, None, discrete(grid + 1e-6), sphere, meg=False)
    truth = theirs["sol"]["data"][:, [3 * len(grid) // 2 + 4]]
    evoked = mne.EvokedArray(truth - truth[0], mne.pick_info(info, range(32)))
    rest = [evoked.copy().set_eeg_reference("REST", forward=one).data for one in (ours, theirs)]
    assert relative(*rest) < 0.001
    assert relative(rest[0], truth) < 0.2 * relative(truth - truth.mean(), truth)


def test_a_solver_of_ones_own_without_unreferenced_rows_gets_a_warning(info):
    def own(head, electrodes, verbose):
        assert verbose == "debug"
        return SimpleNamespace(leadfield=SphereSeries(head, electrodes).leadfield)

    with pytest.warns(UserWarning, match="REST will be wrong"):
        forward = make_forward(info, None, POINTS, HEAD, meg=False, solver=own, verbose="debug")
    np.testing.assert_allclose(forward["sol"]["data"].mean(axis=0), 0, atol=1e-10)


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    """Two hemispheres with patch statistics, which reach out of the brain, and a volume."""
    folder = tmp_path_factory.mktemp("subjects")
    (folder / "s" / "surf").mkdir(parents=True)
    ico = mne.surface._get_ico_surface(3)
    for side, x in (("lh", -55), ("rh", 35)):
        mne.write_surface(folder / f"s/surf/{side}.white", 25 * ico["rr"] + [x, 0, 5], ico["tris"])
        for name in ("sphere", "sphere.reg"):
            mne.write_surface(folder / f"s/surf/{side}.{name}", 100 * ico["rr"], ico["tris"])
    cortex = mne.setup_source_space("s", "ico2", subjects_dir=folder, add_dist="patch")
    volume = mne.setup_volume_source_space(pos=22.0, sphere=(0.001, 0, 0, 0.1))
    volume[0]["rr"] += 0.001  # MNE's sphere fails at its centre
    volume[0]["subject_his_id"] = "s"
    return SimpleNamespace(folder=folder, surface=cortex, volume=volume, mixed=cortex + volume)


@pytest.mark.parametrize("kind", ["surface", "volume", "mixed"])
def test_it_drops_the_sources_that_mne_drops_and_says_so(info, sphere, subject, kind):
    src = getattr(subject, kind)
    before = mne.utils.object_hash([dict(space) for space in src])
    with pytest.warns(UserWarning, match=r"sources remain: \d+ dropped outside the brain"):
        ours = make_forward(info, None, src, sphere, mindist=0.008)
    assert_alike(ours, mne.make_forward_solution(info, None, src, sphere, mindist=8.0), eeg=0.02)
    assert mne.utils.object_hash([dict(space) for space in src]) == before


@pytest.mark.slow
def test_mnes_functions_give_the_same_with_either_forward(info, sphere, subject, tmp_path):
    with pytest.warns(UserWarning, match="sources remain"):
        ours = make_forward(info, None, subject.surface, sphere, mindist=0.008)
    theirs = mne.make_forward_solution(info, None, subject.surface, sphere, mindist=8.0)
    vertices = [space["vertno"] for space in theirs["src"]]
    active = [vertices[0][:2], vertices[1][:1]]
    series = 1e-8 * np.random.default_rng(0).standard_normal((3, 200))
    stc = mne.SourceEstimate(series, active, 0, 0.002, "s")
    label = mne.Label(vertices[0][:9], hemi="lh", subject="s")
    cov = mne.make_ad_hoc_cov(info)

    def results(forward):
        mne.write_forward_solution(tmp_path / "a-fwd.fif", forward, overwrite=True)
        forward = mne.read_forward_solution(tmp_path / "a-fwd.fif")
        oriented = mne.convert_forward_solution(forward, surf_ori=True)
        fixed = mne.convert_forward_solution(forward, force_fixed=True)
        evoked = mne.simulation.simulate_evoked(fixed, stc, info, cov, nave=1, random_state=0)
        evoked.set_eeg_reference(projection=True)
        operator = mne.minimum_norm.make_inverse_operator(evoked.info, forward, cov)
        estimate = mne.minimum_norm.apply_inverse(evoked, operator)
        data_cov = mne.Covariance(np.cov(evoked.data), info.ch_names, [], [], 199)
        filters = mne.beamformer.make_lcmv(evoked.info, forward, data_cov, noise_cov=cov)
        morph = mne.compute_source_morph(
            forward["src"], "s", "s", subject.folder, spacing=2, smooth=3, warn=False
        )
        forwards = [
            mne.pick_channels_forward(forward, ["E1", "M2"]),
            mne.forward.restrict_forward_to_label(oriented, label),
            mne.forward.restrict_forward_to_stc(fixed, stc),
            mne.average_forward_solutions([forward, theirs_read]),
        ]
        return [
            *(one["sol"]["data"] for one in forwards),
            mne.spatial_src_adjacency(forward["src"]).toarray().astype(float),
            mne.sensitivity_map(oriented, ch_type="eeg").data,
            mne.apply_forward(fixed, stc, info).data,
            morph.apply(estimate).data,
            mne.beamformer.apply_lcmv(evoked, filters).data,
        ]

    with warnings.catch_warnings(action="ignore"):  # MNE's, about the dropped vertices
        mne.write_forward_solution(tmp_path / "b-fwd.fif", theirs)
        theirs_read = mne.read_forward_solution(tmp_path / "b-fwd.fif")
        errors = [relative(*pair) for pair in zip(results(ours), results(theirs), strict=True)]
    assert max(errors) < 0.005, errors


def test_our_own_head_keeps_sources_in_the_skull_and_counts_them(info):
    points = np.vstack([POINTS, [0, 0, 0.08]])
    with pytest.warns(UserWarning, match="1 of 61 sources lie outside the brain, and are kept"):
        assert make_forward(info, None, points, HEAD, solver=SphereSeries)["nsource"] == 61
    with pytest.warns(UserWarning, match="60 of 61 sources remain"):
        assert (
            make_forward(info, None, points, HEAD, solver=SphereSeries, mindist=0)["nsource"] == 60
        )


@pytest.fixture(scope="module")
def bem_surfaces():
    vertices, faces = icosphere(2)
    ids = FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_HEAD
    surfaces = [
        {"rr": r * vertices, "tris": faces, "id": id_, "sigma": sigma, "coord_frame": 5}
        for r, sigma, id_ in zip(RADII, SIGMAS, ids, strict=True)
    ]
    return [mne.surface.complete_surface_info(surface) for surface in reversed(surfaces)]


@pytest.mark.slow
def test_every_form_of_a_bem_gives_the_same_head_and_mnes_sources(info, bem_surfaces, tmp_path):
    solution = mne.make_bem_solution(bem_surfaces)
    mne.write_bem_surfaces(tmp_path / "a-bem.fif", bem_surfaces)
    mne.write_bem_solution(tmp_path / "a-bem-sol.fif", solution)
    to_head = np.linalg.inv(TO_MRI)
    in_head = [one | {"rr": moved(to_head, one["rr"]), "coord_frame": 4} for one in bem_surfaces]
    src = discrete(np.linspace(0.05, 0.095, 60)[:, None] * spiral(60))
    expected = mne.make_forward_solution(info, TRANS, src, solution, eeg=False, mindist=12.0)

    def solver(head, electrodes):
        np.testing.assert_allclose(head.conductivities, SIGMAS, rtol=1e-6)
        np.testing.assert_allclose(np.linalg.norm(head.brain.nodes, axis=1), RADII[0], rtol=1e-6)
        return SphereSeries(HEAD)

    for bem in (
        bem_surfaces,
        in_head,
        solution,
        tmp_path / "a-bem.fif",
        tmp_path / "a-bem-sol.fif",
    ):
        with pytest.warns(UserWarning, match="sources remain"):
            ours = make_forward(info, TRANS, src, bem=bem, eeg=False, mindist=0.012, solver=solver)
        np.testing.assert_array_equal(ours["src"][0]["vertno"], expected["src"][0]["vertno"])


def test_a_head_that_declares_the_head_frame_is_not_taken_for_the_mris(
    info, bem_surfaces, tmp_path
):
    in_head = [one | {"coord_frame": 4} for one in bem_surfaces]
    mne.write_bem_surfaces(tmp_path / "a-bem.fif", in_head)
    centre = np.array([0.0, -0.03, -0.04])
    far_trans = mne.Transform("head", "mri", affine(TO_MRI[:3, :3], centre))
    points, options = centre + POINTS, {"meg": False, "accuracy": 0.15, "eta": 2.0}
    expected = make_forward(info, far_trans, points, in_head, **options)["sol"]["data"]
    for head in (tmp_path / "a-bem.fif", Head.from_surfaces(in_head)):
        gain = make_forward(info, far_trans, points, head, **options)["sol"]["data"]
        assert relative(gain, expected) < 0.02


def test_the_conductivity_that_mne_fills_in_is_named(info, bem_surfaces):
    filled_in = [one | {"sigma": 1.0} for one in bem_surfaces]
    with pytest.warns(UserWarning, match="MNE fills in"):
        make_forward(info, None, POINTS, filled_in, solver=lambda _, cap: SphereSeries(HEAD, cap))


def test_a_bipolar_channel_is_the_difference_of_its_electrodes(sphere):
    plain = mne.EvokedArray(np.zeros((32, 2)), eeg_info(0.09 * spiral(32, 0.6)))
    rows = make_forward(plain.info, None, POINTS, sphere)["sol"]["data"]
    anodes, cathodes = ["E0", "E5", "E9"], ["E5", "E9", "E20"]
    bipolar = mne.set_bipolar_reference(plain, anodes, cathodes, drop_refs=False)
    gain = make_forward(bipolar.info, None, POINTS, sphere)["sol"]["data"]
    assert relative(gain[32:], rows[[0, 5, 9]] - rows[[5, 9, 20]]) < 1e-6
    bipolar.rename_channels({"E0-E5": "left"})
    with pytest.warns(UserWarning, match="left keep no position of their second"):
        make_forward(bipolar.info, None, POINTS, sphere)


def test_the_inner_skull_alone_is_named_when_eeg_is_asked_for(info, bem_surfaces):
    small = bem_surfaces[-1] | {"rr": 0.9 * bem_surfaces[-1]["rr"]}
    with pytest.raises(InputError, match=r"one layer.*eeg=False"):
        make_forward(info, None, POINTS, [small])


@pytest.mark.slow
def test_rest_on_the_sample_bem_is_mnes_against_the_same_zero(sample):
    """MNE's own zero depends on its mesh, so its rows are first brought to the scalp's mean."""
    surfaces = mne.read_bem_surfaces(sample.bem)
    src = discrete(source_grid(sample.head.brain, 0.02, 0.2))
    arguments = sample.trans, src, mne.make_bem_solution(surfaces)
    info = eeg_info([c["loc"][:3] for c in sample.evoked.copy().pick("eeg").info["chs"]])
    ours, theirs = make_forward(info, *arguments), mne.make_forward_solution(info, *arguments)
    scalp = surfaces[0]
    everywhere = eeg_info(moved(np.linalg.inv(head_to_mri(sample.trans)), scalp["rr"]))
    areas = np.bincount(scalp["tris"].ravel(), np.repeat(scalp["tri_area"], 3))
    on_scalp = mne.make_forward_solution(everywhere, *arguments)["sol"]["data"]
    theirs["sol"]["data"] -= np.average(on_scalp, axis=0, weights=areas)
    evoked = mne.EvokedArray(theirs["sol"]["data"] - theirs["sol"]["data"].mean(axis=0), info)
    rest = [evoked.copy().set_eeg_reference("REST", forward=one).data for one in (ours, theirs)]
    assert relative(*rest) < 0.03
    assert relative(evoked.data, rest[1]) > 0.3


@pytest.fixture(scope="module")
def ctf():
    """Twelve axial gradiometers at grade 3, and four reference magnetometers."""
    names, references = [f"M{k}" for k in range(12)], [f"R{k}" for k in range(4)]
    info = mne.create_info(references + names, 500.0, ["ref_meg"] * 4 + ["mag"] * 12)
    with_coils(info, range(4), 0.2 * spiral(4, 0.2), FIFF.FIFFV_COIL_CTF_REF_MAG)
    with_coils(info, range(4, 16), 0.16 * spiral(12), FIFF.FIFFV_COIL_CTF_GRAD + (3 << 16))
    weights = np.random.default_rng(0).uniform(-0.5, 0.5, (12, 4))
    data = {"nrow": 12, "ncol": 4, "row_names": names, "col_names": references, "data": weights}
    calibration = {"rowcals": np.ones(12), "colcals": np.ones(4), "save_calibrated": False}
    with info._unlock():
        info["comps"] = [{"kind": 3, "ctfkind": 0x47334252, "data": data, **calibration}]
    info["bads"] = ["M2"]
    return info


def test_compensation_is_mnes(ctf, sphere):
    arguments = ctf, None, discrete(), sphere
    theirs, plain = (
        mne.make_forward_solution(*arguments, ignore_ref=flag) for flag in (False, True)
    )
    assert relative(plain["sol"]["data"], theirs["sol"]["data"]) > 0.1
    assert_alike(make_forward(*arguments), theirs)
    assert_alike(make_forward(*arguments, ignore_ref=True), plain)
    assert_alike(make_forward(*arguments, accuracy=0.2), theirs, meg=1e-3)
    for flag, forward in ((False, theirs), (True, plain)):
        gain = SphereSeries(HEAD).meg_leadfield(read_coils(ctf, ignore_ref=flag), POINTS)
        assert relative(gain.reshape(11, -1), np.delete(forward["sol"]["data"], 2, axis=0)) < 1e-6


def test_compensated_data_without_their_references_are_refused(ctf):
    with pytest.raises(InputError, match="grade 3, but the info lacks its reference"):
        read_coils(mne.pick_info(ctf, range(4, 16)))


def test_kit_references_are_left_out(ctf, sphere):
    kit = mne.create_info(ctf.ch_names, 500.0, ctf.get_channel_types())
    with_coils(kit, range(4), 0.2 * spiral(4, 0.2), FIFF.FIFFV_COIL_KIT_REF_MAG)
    with_coils(kit, range(4, 16), 0.16 * spiral(12), FIFF.FIFFV_COIL_KIT_GRAD)
    arguments = kit, None, discrete(), sphere
    assert_alike(make_forward(*arguments), mne.make_forward_solution(*arguments, ignore_ref=True))


def test_coils_inside_the_head_are_computed_on_request(info, sphere):
    sunk = info.copy()
    sunk["chs"][40]["loc"][:3] *= 0.68
    arguments = sunk, None, discrete(), sphere
    with pytest.raises(InputError, match="Coils M8 lie inside"):
        make_forward(*arguments)
    with pytest.warns(UserWarning, match="Coils M8 lie inside"):
        make_forward(*arguments, on_inside="warn")
    calls = make_forward, mne.make_forward_solution
    assert_alike(*(call(*arguments, on_inside="ignore") for call in calls))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"coil_type": 9999}, "coil type 9999, which channels M0"),
        ({"loc": np.full(12, np.nan)}, "no position"),
        ({"loc": np.r_[0, 0, 120, np.eye(3).ravel()]}, "millimetres"),
    ],
)
def test_faulty_coils_are_named(info, change, message):
    faulty = info.copy()
    for channel in faulty["chs"][32:]:
        channel.update(change)
    with pytest.raises(InputError, match=message):
        read_coils(faulty)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mindist": 5.0}, r"MNE's millimetres.*mindist=0\.005"),
        ({"mindst": 0.0}, "mindst is no keyword"),
        ({"solver": SphereSeries, "accuracy": 2}, "accuracy is no keyword"),
        ({"on_inside": "drop"}, "on_inside is 'drop'"),
        ({"bem": balls()}, "Give the head once"),
        ({"head": {"a": 1}}, "head is a dict"),
        ({"src": 1000 * POINTS}, "looks like millimetres"),
        ({"src": None}, "sources are a NoneType"),
        ({"trans": affine(np.eye(3), 30.0)}, "looks like millimetres"),
    ],
)
def test_bad_arguments_are_named(info, change, message):
    arguments = {"info": info, "trans": None, "src": POINTS, "head": HEAD} | change
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match=message):
        make_forward(**arguments)
