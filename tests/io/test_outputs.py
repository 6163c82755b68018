import csv
import json

import mne
import numpy as np
import pytest
import pyvista
import scipy.io

from mfs_eeg import (
    InputError,
    LeadField,
    localize,
    read_leadfield,
    write_dipoles,
    write_leadfield,
    write_vtk,
)
from mfs_eeg.geometry.frames import affine, moved
from mfs_eeg.io.results import leadfields
from mfs_eeg.io.text import write_table
from tests.support import SINGLE

GAIN = np.arange(18.0).reshape(2, 3, 3)
GAIN[:, 1] = np.nan
LEADFIELD = LeadField(
    GAIN, np.eye(3) / 100, ("<b>", "=1+1 µ"), settings={"solver": "mfs", "eta": 1.5}
)
TRANS = affine(np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]), 0.02)


@pytest.fixture(scope="module")
def fit(newborn_mfs, newborn_series):
    return localize(newborn_mfs, 1e-8 * newborn_series.potentials(SINGLE), times=[0.1], trans=TRANS)


def test_a_lead_field_comes_back_whole(tmp_path):
    write_leadfield(tmp_path / "a.npz", LEADFIELD)
    read = read_leadfield(tmp_path / "a.npz")
    np.testing.assert_array_equal(read.gain, GAIN)
    np.testing.assert_array_equal(read.points, LEADFIELD.points)
    assert (read.names, read.unit, read.settings) == (
        LEADFIELD.names,
        "V/(A m)",
        LEADFIELD.settings,
    )


def test_a_file_of_version_1_opens(tmp_path):
    header = (
        '{"format": "mfs-eeg lead field", "version": 1, "unit": "V/(A m)", "settings": {"eta": 2}}'
    )
    np.savez(tmp_path / "a.npz", header=header, gain=GAIN, points=np.eye(3), names=["a", "b"])
    assert read_leadfield(tmp_path / "a.npz").settings == {"eta": 2}


def test_newer_and_foreign_files_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(leadfields, "_VERSION", 99)
        write_leadfield(tmp_path / "a.npz", LEADFIELD)
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        read_leadfield(tmp_path / "a.npz")
    np.savez(tmp_path / "b.npz", gain=GAIN)
    with pytest.raises(InputError, match="not a lead field"):
        read_leadfield(tmp_path / "b.npz")


def test_an_old_file_survives_a_refusal_and_an_interrupted_write(tmp_path, monkeypatch):
    path = tmp_path / "a.npz"
    path.write_text("old")
    with pytest.raises(FileExistsError, match="overwrite"):
        write_leadfield(path, LEADFIELD)

    def interrupted(stream, **_):
        stream.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_leadfield(path, LEADFIELD, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_fieldtrips_structure(tmp_path):
    write_leadfield(tmp_path / "a.mat", LEADFIELD)
    model = scipy.io.loadmat(tmp_path / "a.mat", mat_dtype=True)["leadfield"][0, 0]
    assert model["inside"].tolist() == [[True], [False], [True]]
    assert model["inside"].dtype == bool
    assert [cell.shape for cell in model["leadfield"][0]] == [(2, 3), (0, 0), (2, 3)]
    np.testing.assert_array_equal(model["leadfield"][0, 2], GAIN[:, 2])
    assert [cell[0] for cell in model["label"][:, 0]] == list(LEADFIELD.names)
    assert (model["unit"][0], model["leadfielddimord"][0]) == ("m", "{pos}_chan_ori")


def test_dipoles_as_csv_json_and_dip(tmp_path, fit):
    for kind in ("csv", "json", "dip"):
        write_dipoles(tmp_path / f"a.{kind}", fit)
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    np.testing.assert_allclose(
        [float(row[f"{axis}_m"]) for axis in "xyz"], SINGLE.positions[0], atol=1e-5
    )
    (dipole,) = json.loads((tmp_path / "a.json").read_text())["fits"][0]["dipoles"]
    np.testing.assert_allclose(dipole["moment_Am"], 1e-8 * SINGLE.moments[0], rtol=1e-3)
    theirs = mne.read_dipole(tmp_path / "a.dip", verbose="error")
    np.testing.assert_allclose(moved(TRANS, theirs.pos), SINGLE.positions, atol=2e-5)
    np.testing.assert_allclose(
        theirs.amplitude * theirs.ori @ TRANS[:3, :3].T, 1e-8 * SINGLE.moments, rtol=1e-2
    )
    assert theirs.times == pytest.approx([0.1])


@pytest.mark.parametrize("name", ["a.vtk", "a.vtu"])
def test_vtk_itself_reads_our_surfaces_and_fields(tmp_path, newborn, name):
    vertices, faces = newborn.scalp.triangulation()
    write_vtk(tmp_path / name, newborn.scalp, {"height (m)": vertices[:, 2], "position": vertices})
    mesh = pyvista.read(tmp_path / name)
    assert mesh.n_cells == len(faces)
    np.testing.assert_array_equal(mesh["height_(m)"], mesh.points[:, 2])
    np.testing.assert_array_equal(mesh["position"], vertices)


def test_a_name_never_becomes_a_formula_in_a_table(tmp_path):
    write_table(tmp_path / "a.csv", ["name", "value"], [["=1+1", -1.5]], overwrite=False)
    assert (tmp_path / "a.csv").read_text() == "name,value\n'=1+1,-1.5\n"


def test_the_sources_errors_are_stored_with_a_lead_field(tmp_path):
    gain, points, errors = np.ones((2, 3, 3)), np.eye(3), np.array([0.01, np.nan, 0.2])
    for name in ("a.npz", "a.mat"):
        write_leadfield(tmp_path / name, LeadField(gain, points, ("A", "B"), errors=errors))
    np.testing.assert_array_equal(read_leadfield(tmp_path / "a.npz").errors, errors)
    stored = scipy.io.loadmat(tmp_path / "a.mat", simplify_cells=True)["leadfield"]
    np.testing.assert_array_equal(stored["cfg"]["source_errors"], errors)
    with pytest.raises(InputError, match="one for each of 3 sources"):
        LeadField(gain, points, ("A", "B"), errors=errors[:2])
