"""Programs and files of the release bda9bb5 keep working."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import mfs_eeg as mfs
from tests.release import offered

RELEASE = Path(__file__).parent / "bda9bb5"
CALLS, FLAGS = (json.loads((RELEASE / f"{name}.json").read_text()) for name in ("calls", "flags"))
# What the release took through `**`, where its signatures do not show it.
RECORDING_KEYWORDS = ["noise_cov=None", "names=None", "times=None", "bads=()", "trans=None"]
HIDDEN = {f"mfs_eeg.{name}": RECORDING_KEYWORDS for name in ("localize", "track", "tune")}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("today")
    offered.write_files(folder)
    return folder


def split(arguments):
    """Return the positional arguments and the keywords."""
    end = next((k for k, word in enumerate(arguments) if word in ("*", "**")), len(arguments))
    return arguments[:end], [word for word in arguments[end:] if word != "*"]


def breaks(old, new, hidden=None):
    """Tell whether a call that suited the old arguments could fail, or change, with the new."""
    (old_order, old_keywords), (order, keywords) = split(old), split(new)
    if hidden and "**" not in new:
        old_keywords = [word for word in old_keywords if word != "**"] + hidden
    # An argument may gain a default.
    moved = len(order) < len(old_order) or any(
        was not in (now, now.partition("=")[0]) for was, now in zip(old_order, order, strict=False)
    )
    added = [word for word in order[len(old_order) :] + keywords if word not in old_keywords]
    lost = set(old_keywords) - {*order, *keywords}
    return bool(moved or lost or any("=" not in word and word != "**" for word in added))


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a b=1 * c=2", False),
        ("a=0 b=1 c=2 d=3 * e=4 **", False),
        ("b=1 a * c=2", True),
        ("a * b=1 c=2", True),
        ("a b=5 * c=2", True),
        ("a b=1", True),
        ("a b=1 * c=2 d", True),
    ],
)
def test_the_comparison_of_arguments_tells_a_break(new, broken):
    assert breaks(["a", "b=1", "*", "c=2"], new.split()) == broken


def test_every_name_member_and_argument_is_kept():
    today = offered.calls()
    assert sorted(set(CALLS) - set(today)) == []
    changed = {
        name: (old, today[name])
        for name, old in CALLS.items()
        if (old is None) != (today[name] is None)
        or (old is not None and breaks(old, today[name], HIDDEN.get(name)))
    }
    assert changed == {}


def test_every_flag_is_kept():
    today = offered.flags()
    for flag, old in FLAGS.items():
        new = today[flag]
        assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), flag
        assert new["required"] <= old["required"], flag
        for key in ("values", "type", "default"):
            assert new[key] == old[key], flag
    old_commands = FLAGS["command"]["choices"]
    added = {flag for flag in set(today) - set(FLAGS) if flag.split()[0] in old_commands}
    assert [flag for flag in added if today[flag]["required"]] == []


def test_a_forward_model_needs_no_new_member():
    own = type("Own", (), dict.fromkeys(offered.MEMBERS["ForwardModel"].split(), print))
    assert isinstance(own(), mfs.ForwardModel)


def test_errors_keep_their_bases():
    assert issubclass(mfs.InputError, ValueError)
    assert issubclass(mfs.AccuracyWarning, UserWarning)


def test_its_lead_field_opens_whole():
    stored, expected = mfs.read_leadfield(RELEASE / "leadfield.npz"), offered.lead_field()
    np.testing.assert_allclose(stored.gain, expected.gain, rtol=1e-9, atol=1e-9)
    np.testing.assert_array_equal(stored.points, expected.points)
    assert (stored.names, stored.unit) == (expected.names, "V/(A m)")
    assert stored.settings == {"solver": "series"}


def assert_holds(new, old):
    """All that the old content has is in the new, which may have more fields."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list | np.ndarray):
        assert len(new) == len(old)
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-3, abs=0)
    else:
        assert new == old


def test_the_fieldtrip_structure_is_written_as_it_was(written):
    new, old = (
        loadmat(folder / "leadfield.mat", simplify_cells=True)["leadfield"]
        for folder in (written, RELEASE)
    )
    new_header, old_header = (json.loads(part.pop("cfg")["mfs_eeg"]) for part in (new, old))
    del old_header["written_by"]
    assert_holds(new_header, old_header)
    np.testing.assert_allclose(
        np.vstack(new.pop("leadfield")[::2]), np.vstack(old.pop("leadfield")[::2]), atol=1e-9
    )
    assert_holds(new, old)


def test_dipoles_are_written_as_they_were(written):
    new, old = (json.loads((folder / "dipoles.json").read_text()) for folder in (written, RELEASE))
    for document in (new, old):  # the sign of an axis means nothing
        region = document["fits"][0]["dipoles"][0]["ellipsoid95"]
        region["axes"] = np.abs(region["axes"])
    assert_holds(new, old)
    (header, row), (old_header, old_row) = (
        csv.reader((folder / "dipoles.csv").read_text().splitlines())
        for folder in (written, RELEASE)
    )
    assert header[: len(old_header)] == old_header
    assert_holds(np.array(row[:9], float), np.array(old_row[:9], float))
    assert row[9:11] == old_row[9:]


def test_its_sweep_resumes_from_the_kept_cases(tmp_path):
    cases = shutil.copytree(RELEASE / "sweep.csv.cases", tmp_path / "sweep.csv.cases")
    table = tmp_path / "sweep.csv"
    mfs.sweep(offered.squares, offered.SWEEP_CASES, table, jobs=1)
    assert table.read_text() == (RELEASE / "sweep.csv").read_text()
    # A mark in each kept case shows that it is read, and not computed again.
    for file in cases.iterdir():
        file.write_text(file.read_text().replace('"letters"', '"kept"'))
    rows = mfs.sweep(offered.squares, offered.SWEEP_CASES, table, jobs=1)
    assert [(row["area"], row["kept"]) for row in rows] == [(4, 4), (0.25, 8)]
