"""Rewrite the manual's tables and pictures from the results of `make studies`.

The tables that only a reviewer needs are written to `appendix.md` among those results.
"""

import re
import shutil
from argparse import ArgumentParser
from collections.abc import Collection
from pathlib import Path

from studies.common import ROOT
from studies.publish import (
    appendix,
    examples,
    forward,
    inverse,
    papers,
    regions,
    speed,
    template,
    tissues,
)
from studies.publish.cells import Results

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TABLES = forward.TABLES | inverse.TABLES | papers.TABLES | speed.TABLES | tissues.TABLES
TABLES |= template.TABLES | regions.TABLES | examples.TABLES
MARKED = re.compile(r"<!-- from the studies: (\w+) -->\n.*?<!-- end -->", re.S)
_RENAMED = {"source_errors.png": "errors_wakeman_henson.png"}


def filled(page: str, results: Results, only: Collection[str] = ()) -> str:
    """Return a page with what stands between each pair of markers made anew, or `only` some."""

    def anew(match: re.Match[str]) -> str:
        if only and match[1] not in only:
            return match[0]
        return (
            f"<!-- from the studies: {match[1]} -->\n\n{TABLES[match[1]](results)}\n\n<!-- end -->"
        )

    return MARKED.sub(anew, page)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results", "studies"))
    parser.add_argument(
        "--only", nargs="+", default=(), help=f"names of tables and of pictures, or {appendix.FILE}"
    )
    given = parser.parse_args()
    results = Results(given.results)
    texts = {page: filled(page.read_text(encoding="utf-8"), results, given.only) for page in PAGES}
    for page, text in texts.items():
        page.write_text(text, encoding="utf-8")
        for name in re.findall(r"figures/(\w+\.png)", text):
            if not given.only or name in given.only:
                source = given.results / _RENAMED.get(name, name)
                shutil.copyfile(source, ROOT / "docs" / "figures" / name)
    if not given.only or appendix.FILE in given.only:
        further = appendix.appendix(TABLES, results)
        (given.results / appendix.FILE).write_text(further, encoding="utf-8")
