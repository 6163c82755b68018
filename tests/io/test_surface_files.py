import meshio
import mne
import nibabel
import numpy as np
import pytest
import pyvista
import scipy.io
import trimesh

from mfs_eeg import Head, InputError
from mfs_eeg.geometry.subdivision import spiral
from tests.support import CONDUCTIVITIES, balls, lumpy

VERTICES, FACES = lumpy(2)[0]


def write_gifti(path, vertices):
    arrays = [
        nibabel.gifti.GiftiDataArray(vertices.astype("f4"), "pointset"),
        nibabel.gifti.GiftiDataArray(FACES.astype("i4"), "triangle"),
    ]
    nibabel.gifti.GiftiImage(darrays=arrays).to_filename(path)


def write_tri(path, vertices):
    lines = [f"- {len(vertices)}", *(f"{x} {y} {z} 0 0 1" for x, y, z in vertices)]
    path.write_text(
        "\n".join(
            [
                *lines,
                f"- {len(FACES)} {len(FACES)} {len(FACES)}",
                *(f"{a} {b} {c}" for a, b, c in FACES),
            ]
        )
    )


WRITERS = {
    "inner_skull": lambda path, vertices: nibabel.freesurfer.write_geometry(path, vertices, FACES),
    "a.gii": write_gifti,
    **{
        f"a.{kind}": lambda path, vertices: trimesh.Trimesh(vertices, FACES).export(path)
        for kind in ("STL", "obj", "ply", "off")
    },
    "a.vtk": lambda path, vertices: pyvista.PolyData.from_regular_faces(vertices, FACES).save(path),
    "a.vtu": lambda path, vertices: meshio.Mesh(vertices, [("triangle", FACES)]).write(path),
    "a.tri": write_tri,
    "a.mat": lambda path, vertices: scipy.io.savemat(
        path, {"vol": {"bnd": {"pos": vertices, "tri": FACES + 1}}}
    ),
}


@pytest.mark.parametrize(("unit", "scale"), [("m", 1), ("cm", 100), ("mm", 1000)])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_in_every_unit_gives_the_same_head(tmp_path, name, unit, scale):
    WRITERS[name](tmp_path / name, scale * VERTICES)
    head = Head.from_surfaces([tmp_path / name], [0.3])
    assert head.source_units == (unit,)
    assert len(head.brain.nodes) == len(VERTICES)
    assert head.brain.distance(VERTICES).max() < 1e-7


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_a_clear_error(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, VERTICES)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=name):
        Head.from_surfaces([path], [0.3])


@pytest.mark.slow
def test_a_fif_file_brings_its_layers_and_conductivities(tmp_path):
    layers = [
        mne.surface.complete_surface_info(
            {"rr": v, "tris": f, "id": kind, "sigma": sigma, "coord_frame": 5}, verbose="error"
        )
        for (v, f), kind, sigma in zip(balls(2), (1, 3, 4), CONDUCTIVITIES, strict=True)
    ]
    mne.write_bem_surfaces(tmp_path / "a-bem.fif", layers[::-1])
    np.testing.assert_allclose(
        Head.from_surfaces(tmp_path / "a-bem.fif").conductivities, CONDUCTIVITIES, rtol=1e-6
    )


def test_a_table_of_points_and_normals(tmp_path):
    np.savetxt(
        tmp_path / "a.csv",
        np.hstack([60 * spiral(300), spiral(300)]),
        delimiter=",",
        header="x,y,z,nx,ny,nz",
        comments="",
    )
    assert Head.from_surfaces(tmp_path / "a.csv", [0.3]).scalp.radius == pytest.approx(
        0.06, rel=1e-3
    )


def test_a_size_that_fits_two_units_is_asked_about(tmp_path):
    write_tri(tmp_path / "a.tri", 35 * VERTICES / np.ptp(VERTICES, axis=0).max())
    with pytest.raises(InputError, match=r"preterm head in mm or an adult's in cm.*unit="):
        Head.from_surfaces(tmp_path / "a.tri", [0.3])
    assert np.ptp(
        Head.from_surfaces(tmp_path / "a.tri", [0.3], unit="mm").scalp.nodes, axis=0
    ).max() == pytest.approx(0.035)


def test_missing_and_unknown_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        Head.from_surfaces([tmp_path / "a.surf"], [0.3])
    (tmp_path / "a.doc").write_text("words")
    with pytest.raises(InputError, match="no known surface format"):
        Head.from_surfaces([tmp_path / "a.doc"], [0.3])


def test_openmeegs_geometry_is_sorted_and_takes_its_conductivities(shared):
    head = Head.from_surfaces(shared / "data" / "openmeeg_spheres" / "Head3.geom")
    assert head.conductivities == (1, 0.0125, 1)
    np.testing.assert_allclose(
        [surface.radius for surface in head.surfaces], [0.87, 0.92, 1], rtol=0.005
    )


def test_fieldtrips_template_is_in_centimetres_and_wound_inward(shared):
    head = Head.from_surfaces(shared / "data" / "fieldtrip" / "standard_singleshell.mat", [0.2])
    assert head.source_units == ("cm",)
    assert head.brain.contains(head.brain.nodes - 0.002 * head.brain.vertex_normals).all()


def test_freesurfer_files_in_millimetres_are_the_reference_head(shared):
    paths = [
        shared / "data" / "mne_sample" / f"{name}.surf"
        for name in ("inner_skull", "outer_skull", "outer_skin")
    ]
    vertices = np.load(shared / "reference" / "mne_sample.npz")["vertices"]
    np.testing.assert_allclose(
        [s.nodes for s in Head.from_surfaces(paths, CONDUCTIVITIES).surfaces], vertices, atol=1e-7
    )
