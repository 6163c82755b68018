"""What all solvers do with contacts inside the skull, wrong types and wrong units."""

import warnings

import mne
import numpy as np
import pytest

from fem_reference import FEM, MeshHead
from mfs_eeg import MFS, Coils, Electrodes, Head, InputError, SphereSeries
from mfs_eeg.geometry.frames import affine
from mfs_eeg.geometry.subdivision import icosphere, spiral
from mfs_eeg.io.transforms import head_to_mri
from tests.support import relative

ADULT = Head.spheres([0.080, 0.085, 0.092], [0.33, 0.01, 0.33])
GRID = Electrodes.on_sphere(16, 0.079, 0.05)
SOLVERS = {
    "series": (SphereSeries, {}),
    "mfs": (MFS, {"accuracy": 0.2}),
    "plain": (MFS, {"accuracy": 0.4, "form": "plain", "eta": 2.5}),
    "fem": (FEM, {"accuracy": 0.04}),
}


@pytest.mark.parametrize("solver", [SphereSeries, MFS, FEM])
def test_a_grid_on_the_brain_is_refused(solver):
    with pytest.raises(InputError, match=r"16 of 16 electrodes lie inside the skull, up to 13 mm"):
        solver(ADULT, GRID)


def test_it_is_moved_with_a_warning_when_a_distance_is_given():
    with pytest.warns(UserWarning, match="wrong for ECoG"):
        model = SphereSeries(ADULT, GRID, max_distance=0.02)
    np.testing.assert_allclose(model.electrode_distances, 0.013)


def test_contacts_in_the_csf_in_the_bone_and_deep_in_the_brain_are_named():
    with pytest.raises(InputError, match="inside the skull"):
        SphereSeries(ADULT.with_csf(), GRID)
    with pytest.warns(UserWarning, match="inner half of the skull"):
        SphereSeries(ADULT, Electrodes.on_sphere(16, 0.081, 0.05))
    with pytest.raises(InputError, match=r"8 lie inside the skull: .* sEEG"):
        SphereSeries(ADULT, Electrodes.on_sphere(8, 0.04))


def test_a_mesh_knows_its_brain_too():
    mesh = FEM(ADULT, accuracy=0.01).mesh
    with pytest.raises(InputError, match="inside the skull"):
        FEM(MeshHead(mesh, {0: 0.33, 1: 0.01, 2: 0.33}), Electrodes.on_sphere(16, 0.078, 0.05))


def test_a_sunken_cap_and_a_single_shell_pass_in_silence():
    sunken = Electrodes(np.linspace(0.083, 0.094, 32)[:, None] * spiral(32, 0.6))
    with warnings.catch_warnings(action="error"):
        assert SphereSeries(ADULT, sunken).electrode_distances.max() == pytest.approx(0.009)
        shell = SphereSeries(Head.spheres([0.092], [0.33]), GRID)
    np.testing.assert_allclose(shell.electrode_distances, 0.013)


def test_a_cap_that_just_sinks_through_a_thin_head_is_moved_with_a_warning():
    preterm = Head.spheres([0.037, 0.038, 0.040], [0.33, 0.04, 0.33])
    cap = Electrodes(np.r_[0.036, np.full(15, 0.040)][:, None] * spiral(16, 0.6))
    with pytest.warns(UserWarning, match="1 of 16 electrodes lie inside the skull"):
        SphereSeries(preterm, cap)


@pytest.fixture(scope="module")
def models(newborn, cap):
    with warnings.catch_warnings(action="ignore"):
        return {
            name: kind(newborn, cap(16), **options) for name, (kind, options) in SOLVERS.items()
        }


def test_the_unreferenced_series_is_the_potential_against_infinity(cap):
    model = SphereSeries(Head.spheres([0.06], [0.33]), cap(16))
    expected = 3 * model.electrodes.positions / (4 * np.pi * 0.33 * 0.06**3)
    np.testing.assert_allclose(model.unreferenced_leadfield([0, 0, 0])[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize(("name", "error"), [("mfs", 0.002), ("plain", 0.02), ("fem", 0.03)])
def test_each_solver_gives_the_same_unreferenced_rows(models, name, error):
    points = [[0.01, 0, 0.02], [0, -0.015, 0.005]]
    exact = models["series"].unreferenced_leadfield(points)
    rows = models[name].unreferenced_leadfield(points)
    assert relative(rows.mean(axis=0), exact.mean(axis=0)) < error
    assert relative(rows - rows.mean(axis=0), models[name].leadfield(points)) < 1e-10


@pytest.mark.parametrize("name", ["series", "mfs", "fem"])
def test_wrong_types_and_coils_in_millimetres_are_named(models, name):
    model, array = models[name], np.array([[0, 0, 0.03]])
    calls = [model.potentials, lambda given: model.sensitivity(given, "skull")]
    calls.append(model.solve if name != "series" else lambda given: model.cauchy_data(given, array))
    for call in calls:
        with pytest.raises(InputError, match="dipoles are a ndarray"):
            call(array)
    with pytest.raises(InputError, match="coils are a ndarray"):
        model.meg_leadfield(array, array)
    with pytest.raises(InputError, match="looks like millimetres"):
        model.meg_leadfield(Coils.magnetometers(90 * spiral(8), spiral(8)), array)
    with pytest.raises(InputError, match="electrodes are a Info"):
        type(model)(model.head, mne.create_info(2, 100.0, "eeg"))


def test_sizes_of_coils_in_millimetres_are_refused():
    with pytest.raises(InputError, match="side is 20 m"):
        Coils.magnetometers([0, 0, 0.1], [0, 0, 1], side=20)
    with pytest.raises(InputError, match="baseline is 50 m"):
        Coils.gradiometers([0, 0, 0.1], [0, 0, 1], [0, 0, 50])


def test_the_transform_of_fsaverage_takes_its_fiducials_to_the_axes():
    left, nasion, right = (point["r"] for point in mne.coreg.get_mni_fiducials("fsaverage", "."))
    to_head = np.linalg.inv(head_to_mri("fsaverage"))
    in_head = mne.transforms.apply_trans(to_head, [left, nasion, right])
    np.testing.assert_allclose(in_head * [[0, 1, 1], [1, 0, 1], [0, 1, 1]], 0, atol=1e-6)


def test_a_transform_in_millimetres_or_transposed_is_named(tmp_path):
    matrix = affine(np.eye(3), np.array([0, -30.0, -40.0]))
    np.savetxt(tmp_path / "trans.txt", matrix)
    for given in (matrix, tmp_path / "trans.txt", mne.Transform("mri", "head", matrix)):
        with pytest.warns(UserWarning, match="50 m, which looks like millimetres"):
            head_to_mri(given)
    with pytest.raises(InputError, match="Transpose"):
        head_to_mri(matrix.T)
    with pytest.raises(InputError, match="metres to millimetres"):
        head_to_mri(affine(1000 * np.eye(3)))
    with pytest.raises(InputError, match="transform is a Info"):
        head_to_mri(mne.create_info(2, 100.0))


def test_a_scalp_cap_with_a_few_sunken_electrodes_is_moved_with_a_warning():
    cap = Electrodes(np.r_[0.079, 0.079, np.full(30, 0.092)][:, None] * spiral(32, 0.6))
    with pytest.warns(UserWarning, match="2 of 32 electrodes lie inside the skull"):
        assert SphereSeries(ADULT, cap).electrode_distances.max() == pytest.approx(0.013)


def test_a_distance_in_millimetres_is_named():
    with pytest.warns(UserWarning, match="20 m, which lets any cap pass. It looks like mm"):
        SphereSeries(ADULT, Electrodes.on_sphere(16, 0.092), max_distance=20)


@pytest.mark.parametrize(
    ("frame", "shift", "message"),
    [(5, 0.0, "surfaces are in the MRI"), (4, 0.001, "not in the head")],
)
def test_a_loose_cap_in_another_frame_than_the_surfaces_is_named(frame, shift, message):
    vertices, faces = icosphere(3)
    head = Head.from_surfaces([{"rr": 0.09 * vertices, "tris": faces, "coord_frame": frame}], [0.3])
    to_head = affine(np.eye(3), np.array([0, 0, shift]))
    with warnings.catch_warnings(action="error"):
        Electrodes(0.091 * spiral(32, 0.6), to_head=to_head).placed_on(head.scalp)
    with pytest.warns(UserWarning, match=message):
        Electrodes(0.095 * spiral(32, 0.6), to_head=to_head).placed_on(head.scalp)
