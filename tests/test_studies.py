from pathlib import Path

import numpy as np
import pytest

from studies import common
from studies.publish.__main__ import MARKED, PAGES, TABLES, filled
from studies.publish.appendix import CAPTIONS, appendix
from studies.publish.cells import Results, cell
from studies.references import anatomy
from tests.support import relative


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.000654, "0.00065"),
        (0.0996, "0.10"),
        (1.04, "1.0"),
        (9.97, "10"),
        (1060.2, "1,060"),
        (7, "7"),
    ],
)
def test_figures_keep_two_digits(value, text):
    assert cell("{x}", {"x": value}) == text


def test_a_table_is_made_anew_from_its_file(tmp_path):
    (tmp_path / "speed_peers.csv").write_text("solver,seconds,peak GB\nMFS,1.5,0.549\nMNE,60,\n")
    page = filled("a\n<!-- from the studies: memory -->\nold\n<!-- end -->\nb", Results(tmp_path))
    assert (
        "| MFS | 0.55 GB |\n| MNE |  |" in page
        and "old" not in page
        and page.endswith("<!-- end -->\nb")
    )
    assert filled(page, Results(tmp_path)) == page


def test_each_table_stands_once_in_the_manual_or_the_appendix_and_is_filled():
    found = [match for page in PAGES for match in MARKED.finditer(page.read_text(encoding="utf-8"))]
    assert sorted([*(match[1] for match in found), *CAPTIONS]) == sorted(TABLES)
    assert [match[1] for match in found if match[0].count("\n") < 4] == []


def test_the_appendix_shows_the_studies_that_have_been_run(tmp_path):
    (tmp_path / "contacts_openmeeg.csv").write_text(
        "contacts,median_rdm,worst_rdm,worst_mag\ngrid,0.791,39.2,38.1\n"
    )
    text = appendix(TABLES, Results(tmp_path))
    assert "| grid | 0.79% | 39% | 38% |" in text
    assert text.count("has not been run") == len(CAPTIONS) - 1


def test_the_public_files_give_the_references_heads(reference, shared):
    head, cap = anatomy(reference.name, shared)
    assert relative(head.brain.nodes.mean(axis=0), reference.head.brain.nodes.mean(axis=0)) < 1e-4
    np.testing.assert_allclose(cap.positions, reference.electrodes.positions, atol=5e-4)


def _read_from(path, seed):
    yield {"text": Path(path).read_text()}


def test_a_study_runs_again_when_the_solvers_code_changes(tmp_path, monkeypatch):
    source = tmp_path / "mfs_eeg" / "solver.py"
    source.parent.mkdir()
    monkeypatch.setattr(common, "ROOT", tmp_path)
    options = common.parse_options(["--output", str(tmp_path), "--jobs", "1"])

    def result(code, text):
        source.write_text(code)
        (tmp_path / "text").write_text(text)
        common.product_digest.cache_clear()
        return options.sweep("texts", _read_from, [{"path": str(tmp_path / "text")}])[0]["text"]

    assert [result("a = 1", "first"), result("a = 1", "second")] == ["first", "first"]
    assert result("a = 2", "third") == "third"
