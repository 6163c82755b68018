"""What becomes of a test that needs the public data."""

import pytest


@pytest.mark.parametrize(
    ("in_ci", "present", "outcome"),
    [
        (False, False, "skipped"),
        (True, False, "errors"),
        (False, True, "passed"),
        (True, True, "passed"),
    ],
)
def test_missing_data_skips_a_test_but_fails_it_in_ci(
    pytester, monkeypatch, in_ci, present, outcome
):
    monkeypatch.delenv("CI", raising=False)
    if in_ci:
        monkeypatch.setenv("CI", "true")
    folder = pytester.mkdir("public")
    if present:
        (folder / "data").mkdir()
    pytester.makeconftest("from tests.conftest import pytest_addoption, shared")
    pytester.makepyfile("def test_reads(shared): assert shared.name == 'public'")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    result = pytester.runpytest_inprocess(f"--shared={folder}", "-rsE")
    result.assert_outcomes(**{outcome: 1})
    assert present or "no public data in" in result.stdout.str()
