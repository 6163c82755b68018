import json
import re
import subprocess
import sys

import mne
import numpy as np
import pytest
import trimesh

from fem_reference.solution import MeshSolution
from mfs_eeg import load_model, read_leadfield
from mfs_eeg.base.notices import withheld
from mfs_eeg.cli import main
from mfs_eeg.mfs.correction.corrected import CorrectedFields
from tests.support import DISTANT, SINGLE, balls, relative

SPHERES = "--spheres 0.05 0.054 0.06 --conductivities 0.33 0.04 0.33 --electrodes cap.txt"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, newborn_series):
    monkeypatch.chdir(tmp_path)
    np.savetxt("cap.txt", 1e3 * newborn_series.electrodes.positions)
    np.savetxt("data.csv", 1e-8 * newborn_series.potentials(SINGLE))
    np.savetxt("sources.txt", SINGLE.positions)
    for name, surface, scale in zip(
        ("a.stl", "b.stl", "c.stl"), balls(), (1, 100, 1000), strict=True
    ):
        trimesh.Trimesh(scale * surface[0], surface[1]).export(name)

    def command(line, *more):
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("solver", "bound"),
    [
        ("mfs --accuracy 0.15 --tolerance 1e-4", 1e-4),
        ("series", 1e-9),
        ("fem --accuracy 0.1", 0.02),
    ],
)
def test_every_solver_writes_the_same_lead_field(run, newborn_series, solver, bound):
    assert run(f"leadfield {SPHERES} --sources sources.txt -o a.npz --solver {solver}")[0] == 0
    stored = read_leadfield("a.npz")
    assert relative(stored.gain, newborn_series.leadfield(SINGLE.positions)) < bound
    assert stored.settings["solver"] == solver.split()[0]
    assert stored.errors is None if solver == "series" else stored.errors < bound


@pytest.mark.parametrize(
    ("solver", "evaluator", "method"),
    [
        ("mfs", CorrectedFields, "leadfield_and_errors"),
        ("fem", MeshSolution, "_referenced_leadfield"),
    ],
)
def test_the_lead_field_and_its_errors_come_from_one_evaluation(
    run, monkeypatch, solver, evaluator, method
):
    np.savetxt("sources.txt", [*SINGLE.positions, [0, 0, 0.07]])
    original, evaluations = getattr(evaluator, method), []

    def counted(self, *given):
        evaluations.extend(np.shape(each) == (1, 3) for each in given)
        return original(self, *given)

    monkeypatch.setattr(evaluator, method, counted)
    flags = f"--sources sources.txt --mask-outside --solver {solver} --accuracy 0.1 --model m.npz"
    assert run(f"leadfield {SPHERES} {flags} -o a.npz")[0] == 0
    assert sum(evaluations) == 1
    stored, model = read_leadfield("a.npz"), load_model("m.npz")
    with withheld():
        np.testing.assert_allclose(stored.gain, model.leadfield(stored.points, outside="mask"))
        np.testing.assert_allclose(
            stored.errors, model.source_errors(stored.points, outside="mask")
        )


@pytest.mark.slow
def test_a_lead_field_from_the_sample_surfaces(run, sample):
    surfaces = [
        sample.folder / f"{name}.surf" for name in ("inner_skull", "outer_skull", "outer_skin")
    ]
    stored, trans = (
        sample.folder / "test-ave.fif.gz",
        sample.folder / "sample_audvis_trunc-trans.fif",
    )
    common = "--spacing", 0.03, "--trans", trans, "--surfaces", *surfaces
    status, out, _ = run("leadfield -o a.npz --electrodes", stored, *common)
    assert (status, read_leadfield("a.npz").names[0]) == (0, "EEG 001")
    assert read_leadfield("a.npz").settings["error"]["typical"] < 0.01
    assert "estimated error" in out
    assert run("leadfield -o m.npz --accuracy 0.5 --meg", stored, *common)[0] == 0
    assert run("leadfield -o m-fwd.fif --accuracy 0.5 --meg", stored, *common)[0] == 0
    gain = mne.read_forward_solution("m-fwd.fif", verbose="error")["sol"]["data"]
    assert np.linalg.norm(gain) == pytest.approx(
        np.linalg.norm(read_leadfield("m.npz").gain), rel=1e-4
    )


@pytest.mark.parametrize(
    "options",
    [
        "",
        *(
            pytest.param(options, marks=pytest.mark.slow)
            for options in ("--moving", "--solver fem --accuracy 0.1")
        ),
    ],
)
def test_localize_writes_dipoles_and_a_report(run, tmp_path, options):
    assert run(f"localize {SPHERES} --recording data.csv -o a.json {options}")[0] == 0
    (dipole,) = json.loads((tmp_path / "a.json").read_text())["fits"][0]["dipoles"]
    np.testing.assert_allclose(dipole["position_m"], SINGLE.positions[0], atol=5e-4)
    assert "1 dipole" in (tmp_path / "a.html").read_text()


@pytest.mark.slow
def test_the_skull_is_fitted_or_else_its_effect_is_shown(run, tmp_path):
    line = f"localize {SPHERES.replace('0.04', '0.016')} --recording data.csv --accuracy 0.2"
    for text in (run(f"{line} --n-dipoles 1 -o a.json")[1], (tmp_path / "a.html").read_text()):
        halved, doubled = re.search(r"moves ([\d.]+) mm .* halved, and ([\d.]+) mm", text).groups()
        assert 1 < float(doubled) < 5 > float(halved) > 1
    out = run(f"{line} --uncertain skull=2 --electrode-error 0.0005 -o b.json")[1]
    (fit,) = json.loads((tmp_path / "b.json").read_text())["fits"]
    assert fit["conductivities_S_per_m"]["skull"]["value"] == pytest.approx(0.04, rel=0.05)
    assert "halved" not in out
    assert "Conductivity of the skull: 0.0" in (tmp_path / "b.html").read_text()


def test_maps_are_fitted_in_one_head(run, tmp_path, newborn_series):
    np.save("maps.npy", newborn_series.leadfield(DISTANT.positions)[..., 2])
    line = f"maps {SPHERES.replace('0.04', '0.016')} --recording maps.npy --accuracy 0.2 -o a.json"
    status, out, _ = run(f"{line} --uncertain skull")
    assert (status, float(re.search(r"skull ([\d.]+) S/m \(95%", out)[1])) == (
        0,
        pytest.approx(0.04, rel=0.02),
    )
    fits = json.loads((tmp_path / "a.json").read_text())["fits"]
    np.testing.assert_allclose(
        [fit["dipoles"][0]["position_m"] for fit in fits], DISTANT.positions, atol=2e-4
    )


def test_check_reports_mixed_units_thickness_and_distances(run):
    status, out, _ = run("check --surfaces a.stl b.stl c.stl --electrodes cap.txt")
    assert status == 0
    assert re.search(
        r"m, cm, mm.*skull.*least thickness 3\.9\d mm.*unit taken: mm.*largest 0\.\d mm", out, re.S
    )


def test_check_reports_the_faults_of_head_and_cap_together(run):
    status, _, err = run("check --surfaces b.stl a.stl c.stl --electrodes none.txt")
    assert status == 1
    assert re.search("inside out.*no file none.txt", err, re.S)


def test_a_template_is_fitted_with_the_flag_only(run):
    line = "check --spheres 0.05 0.054 0.06 --electrodes biosemi32"
    assert run(line)[0] == 1
    assert "fitted to the scalp by shape" in run(f"{line} --fit-cap")[1]


@pytest.mark.parametrize("picture", ["eta", "scalp", "cortex", "poles", "errors"])
def test_pictures(run, tmp_path, picture):
    assert run(f"plot {picture} {SPHERES} --recording data.csv --accuracy 0.2 -o a.png")[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            f"leadfield {SPHERES} -o a.npz --solver mfs --fontanel 0 0 0.054 0.01 0.3",
            "--solver fem",
        ),
        (f"leadfield {SPHERES} -o a.xls", ".npz"),
        (f"localize {SPHERES} --recording data.csv -o data.csv", "--overwrite"),
        (f"leadfield {SPHERES} -o a.npz --solver fem --eta 2", "has no eta"),
        (f"leadfield {SPHERES} -o a.npz --spacing 5", "metres"),
        ("leadfield --surfaces cap.txt -o a.npz", "cap.txt"),
        (f"localize {SPHERES} --recording data.csv -o a.csv --uncertain skull=x", "decimal point"),
        ("leadfield -o a.npz", "no head"),
        (f"localize {SPHERES} -o a.csv", "no recording"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_file(run, tmp_path, line, message):
    before = set(tmp_path.iterdir())
    status, _, err = run(line)
    assert (status, len(err.splitlines())) == (1, 1)
    assert message in err
    assert set(tmp_path.iterdir()) == before


def test_the_demo_finds_its_sources(run, tmp_path):
    status, out, _ = run("demo")
    errors = [float(value) for value in re.findall(r"([\d.]+) mm tuned", out)]
    assert (status, len(errors)) == (0, 2)
    assert max(errors) < 2
    assert "derived" in (tmp_path / "mfs-eeg-demo.html").read_text()


def test_import_and_help_load_nothing_heavy():
    code = "import sys, mfs_eeg.cli; mfs_eeg.cli.parser().format_help(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
