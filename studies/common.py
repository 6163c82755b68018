"""Options, tables and figures, as all studies use them."""

import hashlib
import warnings
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial, wraps
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mfs_eeg import AccuracyWarning, sweep

Row = dict[str, Any]
Rows = Iterator[Row]

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Options:
    """`shared` is the folder of public data, or "" where it is absent."""

    quick: bool
    output: Path
    shared: str
    jobs: int
    scheduler: str | None
    seed: int

    def sweep(
        self, name: str, function: Callable[..., Rows], cases: list[Row], timed: bool = False
    ) -> list[Row]:
        """Run the cases with the seed, and write the table of this name."""
        seeded = [case | {"seed": self.seed} for case in cases]
        table = self.output / f"{name}.csv"
        study = partial(_with_code, product_digest(ROOT), function)
        return sweep(study, seeded, table, jobs=self.jobs, scheduler=self.scheduler, timed=timed)

    def save(self, name: str, figure: Figure) -> None:
        """Write a figure."""
        figure.savefig(self.output / f"{name}.png", dpi=110)

    def with_data(self, names: Sequence[str]) -> list[str]:
        """Return the names of cases that need public data, or none, with the reason."""
        if not self.shared:
            print(f"Skipped {', '.join(names)}: no public data; pass --shared.")
        return list(names) if self.shared else []


@cache
def product_digest(root: Path) -> str:
    """Digest the source of both packages, which changes in a clone while their version stays."""
    files = sorted([*root.glob("mfs_eeg/**/*.py"), *root.glob("fem_reference/**/*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _with_code(digest: str, function: Callable[..., Rows], /, **case: Any) -> Rows:
    """A sweep runs its cases again when a bound value changes, such as this digest."""
    return function(**case)


def parse_options(words: Sequence[str] | None = None) -> Options:
    """Read the command line."""
    parser = ArgumentParser(
        description="Finished cases are kept, so a study resumes where it stopped."
    )
    parser.add_argument("--quick", action="store_true", help="few and small cases")
    parser.add_argument("--output", type=Path, help="default: results/studies, or results/quick")
    parser.add_argument("--shared", default="../shared", help="the folder of public data")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; default: one a core")
    parser.add_argument("--scheduler", help="the address of a Dask cluster to run on")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args(words)
    output = given.output or Path("results", "quick" if given.quick else "studies")
    output.mkdir(parents=True, exist_ok=True)
    shared = given.shared if Path(given.shared, "data").is_dir() else ""
    return Options(given.quick, output, shared, given.jobs, given.scheduler, given.seed)


@contextmanager
def poor_on_purpose() -> Iterator[None]:
    """Silence the warnings about settings that a study tries because they are poor."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        warnings.filterwarnings("ignore", "The data reach")  # moments are of 1 A m
        warnings.filterwarnings("ignore", "The data tell nothing|Channels .* dead or faulty")
        yield


def tolerant(study: Callable[..., Rows]) -> Callable[..., Rows]:
    """Run all of a case `poor_on_purpose`."""

    @wraps(study)
    def quiet(**case: Any) -> Rows:
        with poor_on_purpose():
            return iter(list(study(**case)))

    return quiet


def grid(**choices: Iterable[Any]) -> list[Row]:
    """Return every combination of the choices."""
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def groups(rows: list[Row], *keys: str) -> dict[Any, list[Row]]:
    """Gather rows by the values of some columns, in order of appearance."""
    result: dict[Any, list[Row]] = {}
    for row in rows:
        values = tuple(row[key] for key in keys)
        result.setdefault(values if len(keys) > 1 else values[0], []).append(row)
    return result


def column(rows: list[Row], key: str) -> Any:
    """Return one column as an array."""
    return np.array([row.get(key, np.nan) for row in rows])


def panels(rows: int, columns: int) -> tuple[Figure, Any]:
    """Return a figure and its two-dimensional array of axes."""
    figure = Figure(figsize=(4.7 * columns, 3.8 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def print_table(rows: list[Row], *keys: str) -> None:
    """Print some columns as Markdown."""
    cells = [
        [
            f"{value:.3g}" if isinstance(value, float) else str(value)
            for value in (row.get(key, "") for key in keys)
        ]
        for row in rows
    ]
    for line in (keys, ["---"] * len(keys), *cells):
        print("| " + " | ".join(line) + " |")
    print(flush=True)


def relative_error(values: Any, truth: Any) -> float:
    """Return the norm of the error over that of the truth."""
    return float(np.linalg.norm(values - truth) / np.linalg.norm(truth))
