"""`localize` with source models and with several recordings, and `plot` with saved dipoles."""

import csv
import re
from pathlib import Path

import mne
import numpy as np
import pytest

import mfs_eeg as mfs
from mfs_eeg.cli import main

HEAD = "--spheres 0.05 0.054 0.06 --conductivities 0.33 0.04 0.33"
FIT = f"localize {HEAD} --solver series --tmin 0.02 --tmax 0.03 --noise-from none"
ONE = f"{FIT} --electrodes a.txt --recording a-ave.fif --condition both -o out.csv"
PLACES = {"left": [[-0.03, 0, 0.02]], "right": [[0.03, 0, 0.02]]}
PLACES["both"] = PLACES["left"] + PLACES["right"]
COURSE = np.array([0, 0, 0.3, 1, 0.8, -0.5])

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, newborn, cap):
    """Write three recordings, of which the first and the last have the same cap."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)  # It takes most time.
    for name, count in (("a", 32), ("b", 36), ("c", 32)):
        model = mfs.SphereSeries(newborn, cap(count))
        np.savetxt(f"{name}.txt", 1e3 * model.electrodes.positions)
        info, averages = mne.create_info(list(model.electrodes.names), 100.0, "eeg"), []
        for condition, places in PLACES.items():
            peak = model.potentials(mfs.Dipoles(places, [[0, 0, 1e-8]] * len(places)))
            averages.append(mne.EvokedArray(np.outer(peak, COURSE), info, -0.01, condition, nave=9))
        mne.write_evokeds(f"{name}-ave.fif", averages, verbose="error")
    return lambda line: (main(line.split()), *capsys.readouterr())


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_each_cap_is_solved_once_and_a_bad_file_costs_its_rows(run):
    Path("bad-ave.fif").write_text("damaged")
    status, out, err = run(
        f"{FIT} --electrodes {{folder}}/{{name}}.txt --conditions left 1 -o out.csv "
        "--recordings a-ave.fif bad-ave.fif b-ave.fif c-ave.fif --waveforms waves.csv"
    )
    assert (status, out.count("SphereSeries"), out.count("Head:")) == (1, 2, 1)
    assert "2 of 8 could not be fitted" in err
    rows = rows_of("out.csv")
    assert [row["recording"][:3] for row in rows[::2]] == ["a-a", "bad", "b-a", "c-a"]
    assert all(row["flags"].startswith("not fitted") and not row["x_m"] for row in rows[2:4])
    saved = mfs.read_dipoles("out.csv")
    assert saved.conditions == ("left", "right") * 3
    np.testing.assert_allclose(saved.dipoles.positions[:, 0], [-0.03, 0.03] * 3, atol=1e-4)
    assert len(rows_of("waves.csv")) == 6 * len(COURSE)
    assert Path("out.png").exists() and "bad-ave.fif" in Path("out.html").read_text()
    assert run(f"plot dipoles --dipoles out.csv {HEAD} -o again.png")[0] == 0
    assert "no MNI coordinates" in run("plot mni --dipoles out.csv -o mni.png")[2]


def test_a_mirrored_pair_gets_the_waveforms_of_the_whole_epoch(run):
    assert run(f"{ONE} --mirrored --waveforms waves.csv")[0] == 0
    moments = [float(row["moment_Am"]) for row in rows_of("waves.csv")]
    np.testing.assert_allclose(moments, 1e-8 * np.tile(COURSE, 2), atol=1e-11)
    page = Path("out.html").read_text()
    assert re.search("a-ave.fif.*both.*Source waveforms.*number of dipoles was given", page, re.S)


def test_a_fixed_dipole_stands_beside_counted_ones(run):
    assert run(f"{ONE} --fixed -0.03 0 0.02")[0] == 0
    positions = mfs.read_dipoles("out.csv").dipoles.positions
    np.testing.assert_allclose(positions, PLACES["both"], atol=1e-4)
    assert re.search("Bayesian evidence.*1 stayed", Path("out.html").read_text())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{ONE} --fixed 0 0", "Give x, y and z"),
        (f"{ONE} --moving --mirrored", "keep their places"),
        (f"{ONE} --mirrored --n-dipoles 3", "two dipoles and no others"),
        (f"{ONE} --waveforms out.csv", "its own name"),
        (f"{ONE} --recordings b-ave.fif", "Give them all to --recordings"),
        (f"{FIT} --recordings a-ave.fif -o out.dip", ".csv, .json"),
        (f"{FIT} --electrodes a.txt --recordings x.fif y.fif -o out.csv", "nothing was written"),
        ("plot poles --dipoles a.txt -o out.png", "dipoles, slices, mni and head"),
    ],
)
def test_flags_that_cannot_work_leave_no_file(run, line, message):
    status, _, err = run(line)
    assert status == 1 and message in err
    assert not list(Path().glob("out.*"))


@pytest.mark.slow
def test_the_template_gives_mni_columns_and_their_picture(run):
    head, cap = mfs.fsaverage()
    model = mfs.MFS(head, cap, accuracy=0.3)
    for name, x in (("l", -0.04), ("r", 0.04)):
        values = model.potentials(mfs.Dipoles([x, -0.02, 0.045], [0, 2e-8, 1e-8]))
        info = mne.create_info(list(cap.names), 100.0, "eeg")
        mne.EvokedArray(values[:, None], info).save(f"{name}-ave.fif")
    line = "localize --surfaces fsaverage --accuracy 0.3 --n-dipoles 1 -o out.csv"
    status, out, _ = run(f"{line} --recordings l-ave.fif r-ave.fif")
    assert (status, out.count("MFS:")) == (0, 1) and "left hemisphere" in out
    rows = rows_of("out.csv")
    assert [row["hemisphere"] for row in rows] == ["left", "right"]
    assert [float(row["mni_x_mm"]) for row in rows] == pytest.approx([-40, 40], abs=2)
    assert Path("out.png").exists() and run("plot mni --dipoles out.csv -o again.png")[0] == 0
    assert run("plot slices --dipoles out.csv --surfaces fsaverage -o slices.png")[0] == 0


@pytest.mark.slow
def test_eeglabs_components_count_from_one(run, shared):
    ica = shared / "data/users/eeglab/eeglab_data_epochs_ica.set"
    line = "maps --spheres 0.08 0.085 0.09 --solver series --fit-cap --no-pairs -o out.csv"
    status, out, _ = run(f"{line} --recording {ica}")
    first = rows_of("out.csv")[0]
    assert (status, first["component"], float(first["time_s"])) == (0, "IC 1", 0)
    assert "\nIC 1: " in out and "IC 0" not in out and "IC 32" in Path("out.html").read_text()


def test_a_page_in_the_way_costs_maps_only_their_report(run):
    Path("out.html").write_text("mine")
    np.save("maps.npy", mne.read_evokeds("a-ave.fif", "left").data[:, 3])
    status, _, _ = run(
        f"maps {HEAD} --solver series --electrodes a.txt --recording maps.npy -o out.csv"
    )
    assert (status, len(rows_of("out.csv")), Path("out.html").read_text()) == (0, 1, "mine")
