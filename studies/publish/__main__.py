"""Rewrite the manual's tables and pictures from the results of `make studies`."""

import re
import shutil
from argparse import ArgumentParser
from pathlib import Path

from studies.common import ROOT
from studies.publish import forward, inverse, papers, speed
from studies.publish.cells import Results

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TABLES = forward.TABLES | inverse.TABLES | papers.TABLES | speed.TABLES
MARKED = re.compile(r"<!-- from the studies: (\w+) -->\n.*?<!-- end -->", re.S)
_RENAMED = {"source_errors.png": "errors_wakeman_henson.png"}


def filled(page: str, results: Results) -> str:
    """Return a page with what stands between each pair of markers made anew."""

    def anew(match: re.Match[str]) -> str:
        return (
            f"<!-- from the studies: {match[1]} -->\n\n{TABLES[match[1]](results)}\n\n<!-- end -->"
        )

    return MARKED.sub(anew, page)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results", "studies"))
    folder = parser.parse_args().results
    texts = {page: filled(page.read_text(encoding="utf-8"), Results(folder)) for page in PAGES}
    for page, text in texts.items():
        page.write_text(text, encoding="utf-8")
        for name in re.findall(r"figures/(\w+\.png)", text):
            shutil.copyfile(folder / _RENAMED.get(name, name), ROOT / "docs" / "figures" / name)
