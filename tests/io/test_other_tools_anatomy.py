"""Surfaces and sources as FieldTrip, Brainstorm, ASA, SimNIBS and MNE store them."""

import warnings

import meshio
import mne
import numpy as np
import openpyxl
import pytest
import trimesh
from scipy.io import savemat

from mfs_eeg import Head, InputError
from mfs_eeg.cli import main
from mfs_eeg.geometry.subdivision import spiral
from mfs_eeg.io.sources import read_sources
from mfs_eeg.io.surfaces.formats import read_surface_file
from tests.support import CONDUCTIVITIES, lumpy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LAYERS = lumpy(1)
VERTICES, FACES = LAYERS[0]
POINTS = 0.03 * spiral(12)


def lines(rows, numbered=False):
    return "".join(
        " ".join(map(str, [number, *row] if numbered else row)) + "\n"
        for number, row in enumerate(rows.tolist(), 1)
    )


def tri(path, numbered):
    blocks = (f"{len(rows)}\n{lines(rows, numbered)}" for rows in (1e3 * VERTICES, FACES + 1))
    path.write_text("".join(blocks))


def bnd(path, inline):
    (1e3 * VERTICES).astype("<f4").tofile(path.with_suffix(".bps"))
    FACES.astype("<i4").tofile(path.with_suffix(".bpl"))
    points, faces = (
        ("\n" + lines(1e3 * VERTICES), "\n" + lines(FACES))
        if inline
        else (f"\t{path.stem}.bps\n", f"\t{path.stem}.bpl\n")
    )
    path.write_text(
        f"# A boundary\nNumberPositions=\t{len(VERTICES)}\nUnitPosition\tmm\nPositions{points}"
        f"NumberPolygons=\t{len(FACES)}\nTypePolygons=\t3\nPolygons{faces}"
    )


BRAINSTORM = {"Comment": "inner skull", "Vertices": VERTICES, "Faces": FACES + 1}
WRITERS = {
    "plain.tri": lambda path: tri(path, numbered=False),
    "numbered.tri": lambda path: tri(path, numbered=True),
    "inline.bnd": lambda path: bnd(path, inline=True),
    "binary.bnd": lambda path: bnd(path, inline=False),
    "tess_innerskull.mat": lambda path: savemat(path, BRAINSTORM),
    "exported.mat": lambda path: savemat(path, {"skull": BRAINSTORM}),
    "second.mat": lambda path: savemat(
        path, {"cfg": {"method": "iso2mesh"}, "mesh": {"pos": VERTICES, "tri": FACES + 1.0}}
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_surface_is_read_whole_or_not_at_all(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    brain = Head.from_surfaces(path, [0.3]).brain
    np.testing.assert_allclose(brain.vertices[brain.faces], VERTICES[FACES], atol=1e-8)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 4 // 5])
    with pytest.raises(InputError, match=name):
        Head.from_surfaces(path, [0.3])


def test_gmsh_triangles_give_a_layer_a_tag(tmp_path):
    faces = np.vstack([FACES + k * len(VERTICES) for k in range(3)])
    tags = {
        f"gmsh:{key}": [np.repeat([1005, 1004, 1003], len(FACES))]
        for key in ("physical", "geometrical")
    }
    points = 1e3 * np.vstack([vertices for vertices, _ in LAYERS])
    meshio.Mesh(points, [("triangle", faces)], cell_data=tags).write(tmp_path / "a.msh", "gmsh22")
    head = Head.from_surfaces(tmp_path / "a.msh", CONDUCTIVITIES)
    np.testing.assert_allclose([s.nodes for s in head.surfaces], [v for v, _ in LAYERS], atol=1e-12)


def write_bem(path, conductivities):
    surfaces = [
        {"rr": v, "tris": f, "np": len(v), "ntri": len(f), "id": kind, "coord_frame": 5}
        | ({"sigma": sigma} if sigma else {})
        for (v, f), kind, sigma in zip(LAYERS, (1, 3, 4), conductivities, strict=True)
    ]
    mne.write_bem_surfaces(path, surfaces[::-1], verbose="error")
    return path, mne.read_bem_surfaces(path, verbose="error")


def test_mnes_dicts_are_taken_from_the_outside_in(tmp_path):
    path, dicts = write_bem(tmp_path / "a-bem.fif", (1.0, 0.0125, 1.0))
    for given in (path, dicts, {"surfs": dicts}):
        head = Head.from_surfaces(given)
        np.testing.assert_allclose(head.conductivities, (1, 0.0125, 1), rtol=1e-6)
        np.testing.assert_allclose(head.brain.nodes, VERTICES, atol=1e-8)


def test_the_conductivity_that_mne_fills_in_is_none(tmp_path, capsys):
    path, dicts = write_bem(tmp_path / "a-bem.fif", [None] * 3)
    for given in (path, dicts, write_bem(tmp_path / "b-bem.fif", (0.3, None, 0.3))[0]):
        with pytest.raises(InputError, match="no conductivities"):
            Head.from_surfaces(given)
    assert Head.from_surfaces(write_bem(tmp_path / "c-bem.fif", [1] * 3)[0]).conductivities == (
        1,
        1,
        1,
    )
    assert main(["check", "--surfaces", str(path)]) == 0
    assert "usual conductivities, 0.3, 0.006, 0.3 S/m" in capsys.readouterr().out


def test_a_handle_is_reported(tmp_path, capsys):
    warnings.simplefilter("default")  # the command prints them
    trimesh.creation.torus(50, 20).export(tmp_path / "ring.off")
    assert main(["check", "--surfaces", str(tmp_path / "ring.off")]) == 0
    said = capsys.readouterr()
    assert "genus 1" in said.out
    assert "(ring.off) has 1 handle" in said.err


GRID = np.vstack([[[9.0, 9, 9]], 100 * POINTS])
ELECTRODES = {"pos": 2 * POINTS, "label": np.array(list("abcdefghijkl"), object)}
SOURCE_MODELS = {
    "mask": {"elec": ELECTRODES, "grid": {"pos": GRID, "inside": np.arange(13) > 0, "unit": "cm"}},
    "numbers": {"grid": {"pos": GRID, "inside": np.arange(2, 14), "outside": 1, "unit": "cm"}},
    "cortex": {"Vertices": POINTS, "Faces": [[1, 2, 3], [2, 3, 4]], "VertNormals": spiral(12)},
    "head model": {"GridLoc": POINTS, "GridOrient": spiral(12)},
    "matrix": {"positions": 1e3 * POINTS},
}


@pytest.mark.parametrize("kind", SOURCE_MODELS)
def test_matlab_source_models(tmp_path, newborn, kind):
    savemat(tmp_path / "a.mat", SOURCE_MODELS[kind])
    np.testing.assert_allclose(read_sources(tmp_path / "a.mat", newborn.scalp)[0], POINTS)


def test_a_declared_unit_of_sources_holds_unless_it_is_absurd(tmp_path, newborn):
    def read(points, unit):
        savemat(tmp_path / "a.mat", {"grid": {"pos": points, "unit": unit}})
        return read_sources(tmp_path / "a.mat", newborn.scalp)[0]

    np.testing.assert_allclose(read(100 * POINTS, "mm"), POINTS / 10)
    with pytest.warns(UserWarning, match=r"declared in mm.*read as m\."):
        np.testing.assert_allclose(read(POINTS, "mm"), POINTS)
    with pytest.warns(UserWarning, match=r"declared in m,.*read as mm"):
        np.testing.assert_allclose(read(1e3 * POINTS, "m"), POINTS)


def test_sources_in_a_workbook_and_in_openmeegs_dip(tmp_path, newborn):
    book = openpyxl.Workbook()
    for row in [["x (mm)", "y (mm)", "z (mm)"], *(1e3 * POINTS).tolist()]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.savetxt(tmp_path / "a.dip", np.hstack([POINTS, spiral(12)]))
    for name in ("a.xlsx", "a.dip"):
        np.testing.assert_allclose(read_sources(tmp_path / name, newborn.scalp)[0], POINTS)


def test_real_files(shared):
    users = shared / "data" / "users"
    (ours,) = read_surface_file(users / "mne_testing" / "inner_skull.tri")
    points, faces = mne.read_tri(users / "mne_testing" / "inner_skull.tri", verbose="error")
    np.testing.assert_array_equal(ours.points[ours.faces.astype(int)], points[faces])
    scalp = Head.spheres([0.1], [0.3]).scalp
    fitted = users / "mne_testing" / "sample_audvis_trunc_set1.dip"
    np.testing.assert_allclose(
        read_sources(fitted, scalp)[0], mne.read_dipole(fitted, verbose="error").pos
    )
    grid, unit = read_sources(users / "fieldtrip" / "standard_sourcemodel3d10mm.mat", scalp)
    assert unit == "cm"
    np.testing.assert_allclose(np.diff(np.unique(grid[:, 0])), 0.01)
    assert len(grid) < 18 * 21 * 18 / 2
