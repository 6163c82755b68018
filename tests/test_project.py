import re
import shlex
from pathlib import Path

import mne
import pytest

import fem_reference
import mfs_eeg
from mfs_eeg import plot, toolkit
from mfs_eeg.cli.arguments import parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if any("from nilearn" in example for example in examples(page)):
        pytest.importorskip("nilearn")
    names = {}
    with mne.use_log_level(None):  # An example may set the level, which must not last.
        exec(compile("\n".join(examples(page)), page.name, "exec"), names)
    assert names.get("rows") or isinstance(names["model"], mfs_eeg.ForwardModel)


def commands(page):
    script = "".join(examples(page, "sh") + examples(page, "console")).replace("\\\n", "")
    return re.findall(r"^(?:\$ )?mfs-eeg (.*)", script.replace("$HEAD", "--surfaces a b c"), re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page)], ids=lambda page: page.name
)
def test_the_commands_of_a_page_parse(page):
    for line in commands(page):
        words = shlex.split(line, comments=True)
        assert parser().parse_args(words).command == words[0]


def test_the_readme_and_the_site_list_every_page_in_the_same_order():
    listed = re.findall(r"^\| \[.*?\]\(docs/(\w+\.md)\)", PAGES[0].read_text(), re.M)
    in_site = re.findall(r": (\w+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.M)
    assert sorted(listed) == [page.name for page in PAGES[1:]]
    assert [name for name in in_site if name not in ("index.md", "reference.md")] == listed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("package", [mfs_eeg, fem_reference, plot, toolkit])
def test_every_exported_name_exists_and_is_listed(package):
    page = (ROOT / "docs" / "interface.md").read_text()
    assert [
        name
        for name in package.__all__
        if f"`{name}`" not in page or not getattr(package, name).__doc__
    ] == []
