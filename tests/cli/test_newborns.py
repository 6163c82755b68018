import nibabel
import numpy as np
import pytest

from mfs_eeg import Electrodes, read_leadfield
from mfs_eeg.cli import main
from tests.support import balls

SPHERES = "--spheres 0.05 0.054 0.06 --conductivities 0.33 0.04 0.33"
FONTANEL = "--fontanel 0 0 0.054 0.01 0.3"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("cap.txt", Electrodes.on_sphere(16, 0.06, coverage=0.6).positions)

    def command(line, status=0):
        code, said = main(line.split()), "".join(capsys.readouterr())
        assert code == status, said
        return said

    return command


def test_a_head_with_fontanels_gets_the_hybrid_unless_a_solver_is_named(run):
    line = f"leadfield {SPHERES} {FONTANEL} --electrodes cap.txt --spacing 0.03 --accuracy 0.3"
    assert "the hybrid solves it" in run(f"{line} -o a.npz")
    assert read_leadfield("a.npz").settings["solver"] == "hybrid"
    assert "--solver hybrid" in run(f"{line} --solver mfs -o b.npz", status=1)


def test_the_fem_stores_its_errors(run):
    run(
        f"leadfield {SPHERES} --electrodes cap.txt --spacing 0.03 --solver fem --accuracy 0.05 -o a.npz"
    )
    assert 1e-4 < np.median(read_leadfield("a.npz").errors) < 0.03


def test_a_segmentation_is_checked_with_its_labels(run):
    points = 2 * (np.indices((64, 64, 64)) - 31.5)
    volume = (3 - np.digitize(np.linalg.norm(points, axis=0), [50, 54, 60])).astype(np.uint8)
    volume[(volume == 2) & (points[2] > 50)] = 4
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([2, 2, 2, 1])), "a.nii.gz")
    said = run(
        "check --segmentation a.nii.gz --labels brain=3 skull=2 scalp=1 fontanel=4 "
        "--conductivities skull=0.04"
    )
    assert "skull (0.04 S/m), scalp (0.3 S/m), 1 fontanel" in said
    assert "--labels brain=3" in run("check --segmentation a.nii.gz", status=1)
    assert "NAME=VALUE" in run("check --segmentation a.nii.gz --labels 3 2 1", status=1)
    assert "for --segmentation" in run(f"check {SPHERES} --labels brain=3", status=1)


def test_a_repair_is_offered_and_then_told(run):
    import trimesh

    for name, (vertices, faces) in zip("abc", balls(), strict=True):
        trimesh.Trimesh(1e3 * vertices, faces[name == "c" :]).export(f"{name}.stl")
    assert "--repair" in run("check --surfaces a.stl b.stl c.stl", status=1)
    assert "1 hole(s) of the scalp" in run("check --surfaces a.stl b.stl c.stl --repair")


@pytest.mark.slow
def test_the_newborn_demo_says_what_its_head_is(run, tmp_path):
    said = run("demo --newborn --accuracy 0.5")
    assert "Hybrid" in said and "Found 2" in said
    assert "no real newborn" in (tmp_path / "mfs-eeg-demo.html").read_text()


@pytest.mark.slow
def test_fieldtrips_segmentation_leads_to_a_lead_field(run, shared):
    folder = shared / "data" / "users" / "fieldtrip"
    run(
        f"leadfield --segmentation {folder}/standard_seg.mat "
        f"--electrodes {folder}/standard_1005.elc --spacing 0.02 -o a.npz"
    )
    assert np.median(read_leadfield("a.npz").errors) < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("default::mfs_eeg.AccuracyWarning")
def test_nineteen_electrodes_on_the_real_newborn_fix_little(run, shared, tmp_path):
    head, data = shared / "data" / "ucl_neonate", shared / "data" / "users" / "preterm_eeg"
    run(
        f"localize --surfaces {head}/NNscalp.stl --plates {head}/NNskull_lowpoly.STL "
        "--electrodes colin27_1020 --fit-cap "
        "--fiducials -0.095 -0.1378 0.490 -0.032 -0.190 0.487 -0.032 -0.088 0.487 "
        f"--recording {data}/eeg_burst_eg.edf --tmin 20.6 --tmax 20.66 --uncertain skull "
        "--accuracy 0.5 -o a.csv"
    )
    report = (tmp_path / "a.html").read_text()
    for words in ("19 channels", "fix little", "hardly fix the position", "are derived"):
        assert words in report
