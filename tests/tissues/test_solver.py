"""The hybrid on heads with tissues, against exact series and the other solvers."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mfs_eeg as mfs
from fem_reference import Hybrid
from fem_reference.tissues.solution import GridFields
from mfs_eeg import Dipoles, Head, InputError, SphereSeries
from mfs_eeg.base.arrays import unit
from mfs_eeg.cli import main
from mfs_eeg.geometry.subdivision import spiral
from mfs_eeg.saving.description import build_head, describe_head
from studies.anisotropic_series import anisotropic_leadfield
from tests.support import lumpy, relative
from tests.tissues.spheres import (
    BRAIN,
    CAP,
    COARSE,
    FIVE,
    IN_GREY,
    RADII,
    SIGMA,
    THREE,
    ball,
    cortex,
    errors,
    volume,
)

EXACT = SphereSeries(FIVE, CAP)
DIPOLE = Dipoles(IN_GREY[7], [1e-8, -2e-8, 1e-8])
pytestmark = pytest.mark.filterwarnings("ignore:Sources .* may be more than 3% off")


@pytest.fixture(scope="module")
def model():
    return Hybrid(THREE.with_tissues(**cortex()), CAP, **COARSE)


def test_five_spheres_match_the_series_and_the_errors_are_told(model):
    found = errors(model.leadfield(IN_GREY), EXACT.leadfield(IN_GREY))
    assert np.median(found) < 0.01 and found.max() < 0.03
    assert 1 / 3 < np.median(model.source_errors(IN_GREY) / found) < 3
    assert np.median(errors(model.closed.leadfield(IN_GREY), EXACT.leadfield(IN_GREY))) > 0.3
    unreferenced = (m.unreferenced_leadfield(IN_GREY) for m in (model, EXACT))
    assert np.median(errors(*unreferenced)) < 0.01


def test_each_source_has_its_own_tissues_field_and_those_outside_grey_matter_are_counted(model):
    points = np.vstack([0.03 * spiral(3), 0.0475 * spiral(2), IN_GREY[:1]])
    with pytest.warns(UserWarning, match="Of 6 sources, 5 .* 3 in the white, 2 in the csf"):
        assert errors(model.leadfield(points), EXACT.leadfield(points)).max() < 0.04
    on_white = ball(RADII[0])[0][::200]
    assert np.median(errors(model.leadfield(on_white), EXACT.leadfield(1.0001 * on_white))) < 0.03
    with pytest.raises(InputError, match="outside the inner skull"):
        model.leadfield([0, 0, 0.057])
    masked = model.leadfield([[0, 0, 0.052], IN_GREY[0], [0, 0, 1]], outside="mask")
    assert np.isnan(masked).all(axis=(0, 2)).tolist() == [True, False, True]


def test_coils_and_contacts_match_the_series(model):
    places = spiral(18, 0.6)
    coils = mfs.Coils.magnetometers(0.08 * places, unit(places + np.cross(places, [0.3, 0, 0.5])))
    found = errors(*(m.meg_leadfield(coils, IN_GREY) for m in (model, EXACT)))
    assert np.median(found) < 0.01
    contacts = mfs.Contacts(spiral(9) * np.repeat([0.02, 0.0455, 0.0497], 3)[:, None])
    found = errors(
        *(m.ieeg_leadfield(contacts, IN_GREY, reference="scalp") for m in (model, EXACT))
    )
    assert np.median(found) < 0.025
    assert 1 / 3 < np.median(model.source_errors(IN_GREY, contacts=contacts) / found) < 3


def test_a_fit_sees_a_continuous_field_and_finds_a_dipole(model):
    line = np.linspace(0.035, 0.0499, 1000)[:, None] * unit(np.array([0.3, 0.2, 1.0]))
    gain = model.solution(CAP).gain(line)
    assert errors(gain[:, 1:], gain[:, :-1]).max() < 0.02
    assert np.median(errors(model.solution(CAP).gain(IN_GREY), EXACT.leadfield(IN_GREY))) < 0.02
    fit = mfs.localize(model, EXACT.potentials(DIPOLE), n_dipoles=1)
    assert np.linalg.norm(fit.dipoles.positions - DIPOLE.positions) < 0.0005
    assert relative(fit.dipoles.moments, DIPOLE.moments) < 0.05 and fit.goodness_of_fit > 0.999


@pytest.mark.slow
@pytest.mark.parametrize("tissue", ["white", "grey", "csf", "skull"])
def test_the_sensitivity_to_each_tissue_matches_the_series(model, tissue):
    assert relative(model.sensitivity(DIPOLE, tissue), EXACT.sensitivity(DIPOLE, tissue)) < 0.05


@pytest.mark.slow
def test_scaling_all_conductivities_divides_the_potentials(model):
    sigma = [*model.head.conductivities, *model.head.tissues.conductivities]
    assert relative(model.sensitivity(DIPOLE, sigma), -model.potentials(DIPOLE)) < 0.005
    with pytest.raises(InputError, match="whole layers and tissues only"):
        model.sensitivity(DIPOLE, lambda points: points[:, 0])


def test_a_step_with_an_uncertain_skull_evaluates_each_grid_once(model, monkeypatch):
    family, original, grids = model.vary({"skull": 2}), GridFields.for_fits, []

    def counted(fields, points):
        grids.append(id(fields))
        return original(fields, points)

    monkeypatch.setattr(GridFields, "for_fits", counted)
    first, again = (family.gain_and_derivatives(IN_GREY, np.log([0.03])) for _ in range(2))
    np.testing.assert_array_equal(first, again)
    grids.clear()
    family.gain_and_derivatives(IN_GREY[:3], np.log([0.03]))
    assert len(grids) == len(set(grids)) == family.solutions + 1


@pytest.mark.slow
def test_conductivities_vary_and_an_uncertain_skull_is_found(model):
    for tissue, value in (("skull", 0.03), ("csf", 1.3)):
        truth = EXACT.with_conductivities({tissue: value}).leadfield(IN_GREY)
        for other in (model.with_conductivities, model.vary({tissue: 2})):
            assert np.median(errors(other({tissue: value}).leadfield(IN_GREY), truth)) < 0.015
    data = EXACT.with_conductivities({"skull": 0.03}).potentials(DIPOLE)
    fit = mfs.localize(model.vary({"skull": 2})({"skull": 0.03}), data, n_dipoles=1)
    assert np.linalg.norm(fit.dipoles.positions - DIPOLE.positions) < 0.0005
    fit = mfs.localize(model, data, n_dipoles=1, uncertain={"skull": 2})
    assert np.linalg.norm(fit.dipoles.positions - DIPOLE.positions) < 0.001
    assert 0.025 < fit.conductivities["skull"].value < 0.036


@pytest.mark.slow
def test_a_tolerance_refines_the_grid(model):
    finer = Hybrid(model.head, CAP, accuracy=0.4, cell_size=0.0025, tolerance=0.008)
    assert finer.settings["cell_size"] < 0.002
    assert (
        np.percentile(errors(finer.leadfield(IN_GREY), EXACT.leadfield(IN_GREY)), 95) < 1.5 * 0.008
    )


@pytest.mark.slow
def test_labels_with_spongy_bone_match_the_series():
    radii = (*RADII[:3], 0.0512, 0.0528, *RADII[3:])
    labels, matrix = volume(radii, (1, 2, 3, 0, 4, 0, 0), voxel=1.0)
    head = THREE.with_tissues(labels, BRAIN | {"spongy": [4]}, {"spongy": 0.06}, affine=matrix)
    exact = SphereSeries(Head.spheres(radii, (*SIGMA[:4], 0.06, *SIGMA[3:])), CAP).leadfield(
        IN_GREY
    )
    model = Hybrid(head, CAP, **COARSE | {"cell_size": 0.0012})
    assert np.median(errors(model.leadfield(IN_GREY), exact)) < 0.02
    assert np.median(errors(EXACT.leadfield(IN_GREY), exact)) > 0.08


def test_anisotropic_white_matter_matches_its_series():
    def tensors(points):
        return 0.065 * np.eye(3) + 0.585 * unit(points)[:, :, None] * unit(points)[:, None]

    plain = anisotropic_leadfield(RADII, SIGMA, SIGMA, CAP.positions, IN_GREY)
    assert errors(plain, EXACT.leadfield(IN_GREY)).max() < 1e-6
    exact = anisotropic_leadfield(
        RADII, (0.65, *SIGMA[1:]), (0.065, *SIGMA[1:]), CAP.positions, IN_GREY
    )
    model = Hybrid(THREE.with_tissues(**cortex(), tensors=tensors), CAP, **COARSE)
    assert np.median(errors(model.leadfield(IN_GREY), exact)) < 0.02
    assert np.median(errors(plain, exact)) > 0.04


@pytest.mark.slow
def test_the_grid_and_the_graded_mesh_agree_on_a_fontanel():
    head = replace(THREE, fontanels=(mfs.Fontanel([0, 0, 0.054]),)).with_csf(0.003)
    points = 0.0425 * spiral(30, 0.2)
    meshed = Hybrid(head, CAP, accuracy=0.5)
    labels, matrix = volume()
    uniform = head.with_tissues(labels, {"white": [1]}, {"white": 0.33}, affine=matrix)
    model = Hybrid(uniform, CAP, accuracy=0.3, cell_size=0.0012)
    assert errors(model.leadfield(points), meshed.leadfield(points)).max() < 0.02
    assert errors(meshed.closed.leadfield(points), meshed.leadfield(points)).max() > 0.1
    beneath = Dipoles(points[0], [0, 0, 1e-8])
    assert relative(*(m.sensitivity(beneath, "fontanel") for m in (model, meshed))) < 0.1
    maps = [m.cortical_map(meshed.potentials(DIPOLE), strength=1e-4) for m in (model, meshed)]
    own, other = (np.average(one.potential**2, weights=one.areas) for one in maps)
    assert own == pytest.approx(other, rel=0.05)


@pytest.mark.slow
def test_lumpy_tissues_match_the_mfs_wherever_the_head_lies():
    turn, shift = Rotation.from_rotvec([0.4, -0.3, 0.7]).as_matrix(), np.array([0.3, -0.2, 0.1])
    shapes = lumpy(4, RADII)
    sites = mfs.Electrodes(shapes[-1][0][shapes[-1][0][:, 2] > 0][:16])
    points = (shapes[0][0] + shapes[1][0])[:100] / 2
    truth = mfs.MFS(Head.from_surfaces(shapes, SIGMA), sites, accuracy=0.5).leadfield(points)
    white, pial, *layers = [(vertices @ turn.T + shift, faces) for vertices, faces in shapes]
    head = Head.from_surfaces(layers, THREE.conductivities).with_tissues(white=white, pial=pial)
    model = Hybrid(
        head, mfs.Electrodes(sites.positions @ turn.T + shift), accuracy=0.5, cell_size=0.0015
    )
    assert np.median(errors(model.leadfield(points @ turn.T + shift) @ turn, truth)) < 0.01


def test_a_saved_model_is_the_same_and_so_is_its_described_head(model, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = mfs.load_model(tmp_path / "model.npz")
    assert np.array_equal(loaded.leadfield(IN_GREY), model.leadfield(IN_GREY))
    assert np.array_equal(loaded.source_errors(IN_GREY), model.source_errors(IN_GREY))
    labels, matrix = volume(voxel=3.0)
    head = model.head.with_tissues(
        labels, {"white": [1]}, affine=matrix, tensors=lambda x: np.tile(np.eye(3), (len(x), 1, 1))
    )
    rebuilt, points = (
        build_head(describe_head(head), {}),
        np.linspace(0, 0.04, 40)[:, None] * [1, 1, 1],
    )
    assert rebuilt.tissue_at(points) == head.tissue_at(points) and repr(rebuilt) == repr(head)


def test_make_forward_and_the_command_pick_the_hybrid(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    places = dict(zip(CAP.names, CAP.positions, strict=True))
    info = mne.create_info(list(CAP.names), 1000.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    with pytest.warns(UserWarning, match="1 dropped outside the brain"):
        sources = np.vstack([IN_GREY, [0, 0, 0.052]])
        forward = mfs.make_forward(info, None, sources, model.head, **COARSE)
    gain = forward["sol"]["data"].reshape(len(CAP), -1, 3)
    assert errors(gain - gain.mean(axis=0), model.leadfield(IN_GREY)).max() < 1e-4
    with pytest.raises(InputError, match="SphereSeries solves layers only"):
        mfs.make_forward(info, None, IN_GREY, model.head, solver=SphereSeries)

    nibabel.Nifti1Image(*volume()).to_filename("labels.nii")
    np.savetxt("sources.txt", IN_GREY)
    np.savetxt("cap.txt", CAP.positions)
    common = [
        "leadfield",
        "--electrodes",
        "cap.txt",
        "--sources",
        "sources.txt",
        "-o",
        "a.npz",
        "--overwrite",
    ]
    head = "--spheres 0.05 0.054 0.06 --conductivities 0.33 0.02 0.43 --tissues labels.nii"
    options = (
        "--tissue-labels white=1 grey=2 --accuracy 0.2 --eta 2 --cell-size 0.0025 --model m.npz"
    )
    for words in (f"{head} {options}", "--model m.npz"):
        assert main([*common, *words.split()]) == 0
        said = capsys.readouterr().out
        assert "Sources by tissue: grey 60" in said and "white (0.14 S/m)" in said
        assert np.median(errors(mfs.read_leadfield("a.npz").gain, EXACT.leadfield(IN_GREY))) < 0.02
    for words, message in {
        f"{head} --solver mfs": "MFS solves layers only",
        f"{head} --white lh.white": "both --white and --pial",
        "--spheres 0.05 0.054 0.06 --tissues": "needs a volume",
        f"{head} {options} --tissue-conductivities csf=1.5": "in its tissues",
    }.items():
        assert main([*common, *words.split()]) != 0
        assert message in capsys.readouterr().err
