"""A mesh's brain of several tissues, and meshes as VTK and FieldTrip write them."""

import numpy as np
import pytest
import pyvista
from scipy.io import savemat

from fem_reference import FEM, Mesh, MeshHead, read_mesh
from mfs_eeg import Dipoles, Head, InputError, SphereSeries, localize
from mfs_eeg.cli import main
from tests.support import errors_mm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RADII = (0.015, 0.035, 0.047, 0.050, 0.054, 0.060)
WHITE, GREY, CSF, BONE, SKIN = 0.14, 0.33, 1.79, 0.04, 0.43
ANATOMY = (WHITE, WHITE, GREY, CSF, BONE, SKIN)


@pytest.fixture(scope="module")
def mesh():
    return FEM(Head.spheres(RADII, ANATOMY), accuracy=0.05).mesh


@pytest.mark.parametrize(
    ("values", "brain"),
    [
        (ANATOMY, (0, 1, 2)),
        (np.multiply(ANATOMY, 1 / SKIN), (0, 1, 2)),
        ((CSF, WHITE, GREY, CSF, BONE, SKIN), (1, 2)),  # a ventricle at the centre
        ((GREY, GREY, GREY, 1.0, 0.2, GREY), (0, 1, 2)),
        ((WHITE, WHITE, GREY, GREY, 0.2, GREY), (0, 1, 2, 3)),  # a soft skull and no CSF
    ],
)
def test_conductivities_tell_the_brain(mesh, values, brain):
    head = MeshHead(mesh, dict(enumerate(values)))
    with pytest.warns(UserWarning, match=f"taken to be label.s. {', '.join(map(str, brain))}\\."):
        assert head.brain_labels == brain
    assert head.brain.radius == pytest.approx(RADII[brain[-1]], rel=0.02)


def test_one_tissue_within_csf_needs_no_word_and_a_doubt_gets_one(mesh):
    merged = Mesh(mesh.nodes, mesh.elements, np.maximum(mesh.labels, 2))
    assert MeshHead(merged, {2: GREY, 3: 1.0, 4: BONE, 5: GREY}).brain_labels == (2,)
    with pytest.warns(UserWarning, match="3 may be brain too"):
        assert MeshHead(merged, {2: GREY, 3: GREY, 4: BONE, 5: GREY}).brain_labels == (2,)


def test_a_brain_in_pieces_is_reported(mesh):
    x = mesh.centroids[:, 0]
    halves = Mesh(mesh.nodes, mesh.elements, (mesh.labels < 3) & (abs(x) > 0.012))
    with pytest.warns(UserWarning, match="separate pieces"):
        assert np.ptp(MeshHead(halves, {0: 0.3, 1: 0.3}, {"brain": 1}).brain.nodes[:, 0]) < 0.05


@pytest.mark.slow
def test_a_dipole_is_found_in_a_brain_of_two_conductivities(cap):
    exact = Head.spheres(RADII[1:], ANATOMY[1:])
    mesh = FEM(exact, cap(32), accuracy=0.08).mesh
    model = FEM(MeshHead(mesh, dict(enumerate(ANATOMY[1:])), {"brain": [0, 1]}), cap(32))
    for position in ([0.01, 0, 0.02], [0, 0.02, 0.035]):  # in white and in grey matter
        dipole = Dipoles(position, [1e-8, 0, 1e-8])
        fit = localize(model, SphereSeries(exact, cap(32)).potentials(dipole), 1)
        assert errors_mm(fit.dipoles, dipole).max() < 2


def test_a_rim_of_two_conductivities_is_refused(mesh, cap):
    labels = np.where((mesh.labels == 2) & (mesh.centroids[:, 0] > 0), 1, mesh.labels)
    head = MeshHead(
        Mesh(mesh.nodes, mesh.elements, labels), dict(enumerate(ANATOMY)), {"brain": [0, 1, 2]}
    )
    with pytest.raises(InputError, match=r"along its surface, from 0\.14 to 0\.33"):
        FEM(head, cap(16)).patch_mapping()


def test_bad_input_gets_its_true_cause(mesh):
    with pytest.raises(InputError, match="no conductivity; none is given"):
        MeshHead(mesh, {})
    with pytest.raises(InputError, match="read_mesh"):
        MeshHead("head.msh", {})
    with pytest.raises(InputError, match="Labels 9 are unknown"):
        MeshHead(mesh, dict(enumerate(ANATOMY)), {"brain": [1, 9]})
    with pytest.warns(UserWarning, match="like S/mm"):
        MeshHead(mesh, dict(enumerate(np.divide(ANATOMY, 1000))))


def save(mesh, path, binary=True, **fields):
    grid = pyvista.UnstructuredGrid({10: np.array(mesh.elements)}, 1e3 * mesh.nodes)
    grid.cell_data.update(fields)
    grid.save(path, binary=binary)


@pytest.mark.parametrize("name", ["a.vtk", "a.vtu"])
@pytest.mark.parametrize(("kind", "binary"), [("i4", True), ("i8", True), ("i2", False)])
def test_vtk_labels_of_any_width_and_cut_files(tmp_path, capfd, caplog, name, kind, binary):
    nodes = 0.1 * np.vstack([np.zeros(3), np.eye(3), np.ones(3)])
    small, path = Mesh(nodes, [[0, 1, 2, 3], [1, 2, 3, 4]], [7, 12]), tmp_path / name
    save(small, path, binary, tissue=small.labels.astype(kind))
    read, whole = read_mesh(path), path.read_bytes()
    np.testing.assert_allclose(read.nodes[read.elements], nodes[small.elements])
    assert read.labels.tolist() == [7, 12]
    for length in range(10, len(whole) - 6, len(whole) // 25):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_fieldtrips_unit_settles_a_doubt(mesh, tmp_path):
    fields = {
        "pos": 300 * mesh.nodes,
        "tet": mesh.elements + 1,
        "tissue": mesh.labels,
        "unit": "mm",
    }
    savemat(tmp_path / "a.mat", {"cfg": {"method": "tetrahedral"}, "mesh": fields})
    np.testing.assert_allclose(read_mesh(tmp_path / "a.mat").nodes, 0.3 * mesh.nodes)


def test_the_command_names_the_brain_and_the_field(mesh, tmp_path, capsys):
    save(mesh, tmp_path / "a.vtu", kind=mesh.labels, quality=mesh.volumes)
    values = [f"{label}={value}" for label, value in enumerate(ANATOMY)]
    words = ["check", "--mesh", str(tmp_path / "a.vtu"), "--conductivities", *values]
    assert main(words) == 1
    assert "--label-field" in capsys.readouterr().err
    assert main([*words, "--label-field", "kind", "--brain", "0", "1"]) == 0
    assert "as the brain: 0, 1\n" in capsys.readouterr().out
