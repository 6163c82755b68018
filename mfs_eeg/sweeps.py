"""Parameter sweeps that resume after an interruption."""

import hashlib
import inspect
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

from mfs_eeg import __version__
from mfs_eeg.base.compiled import serial_algebra
from mfs_eeg.base.errors import InputError, import_extra
from mfs_eeg.base.progress import progress
from mfs_eeg.io.files import PathLike, writing
from mfs_eeg.io.text import write_table

Row = dict[str, Any]

_VERSION = 1


def sweep(
    function: Callable[..., Iterable[Row]],
    cases: Iterable[Mapping[str, Any]],
    table: PathLike,
    *,
    jobs: int = -1,
    scheduler: str | None = None,
    timed: bool = False,
) -> list[Row]:
    """Call `function(**case)` for each case, and write all its rows, beside their case, as CSV.

    Each finished case is kept in the folder `<table>.cases`, and is not run again unless the
    function's own source or this package's version changes. Delete that folder to start afresh.
    Randomness has to come from a seed in the case.

    Args:
        function: returns or yields rows: dictionaries of numbers and text.
        cases: the keywords of each call, which hold numbers and text too.
        table: the CSV file. An existing one is replaced.
        jobs: processes for joblib; -1 is one a core.
        scheduler: the address of a Dask cluster to use instead.
        timed: run the cases one by one with all cores, as measurements of time need.

    Returns:
        All rows in the order of the cases, each merged with its case.

    Example:
        >>> import tempfile
        >>> import mfs_eeg as mfs
        >>> def square(side):
        ...     yield {"area": side**2}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mfs.sweep(square, [{"side": 2}, {"side": 3}], f"{folder}/areas.csv", jobs=1)
        [{'side': 2, 'area': 4}, {'side': 3, 'area': 9}]
    """
    table = Path(table)
    try:
        plain: list[Row] = json.loads(json.dumps([dict(case) for case in cases], default=_plain))
    except TypeError as error:
        raise InputError(
            f"A case cannot be stored ({error}). Give numbers and text only."
        ) from error
    folder, code = table.with_name(f"{table.name}.cases"), _identity(function)
    files = [folder / f"{_digest(code, case)}.json" for case in plain]
    pending = {file: case for file, case in zip(files, plain, strict=True) if _stored(file) is None}
    finished = _results(function, pending, 1 if timed else jobs, scheduler, timed)
    for file, rows in progress(finished, table.stem, len(pending)):
        with writing(file, overwrite=True) as draft:
            draft.write_text(json.dumps({"version": _VERSION, "rows": rows}, default=_plain))
    rows = [
        case | row for case, file in zip(plain, files, strict=True) for row in _stored(file) or ()
    ]
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = ([*(row.get(key, "") for key in header), _VERSION] for row in rows)
    write_table(table, [*header, "format_version"], lines, overwrite=True)
    return rows


def _results(
    function: Callable[..., Iterable[Row]],
    cases: dict[Path, Row],
    jobs: int,
    scheduler: str | None,
    timed: bool,
) -> Iterator[tuple[Path, list[Row]]]:
    """Yield each case as it finishes. A failure is raised last, so that it costs no other case."""
    import joblib

    failure = None
    with ExitStack() as stack:
        if scheduler is not None and cases:
            distributed = import_extra("distributed", "dask", "A sweep on a Dask cluster")
            stack.enter_context(distributed.Client(scheduler, timeout=20))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        parallel = joblib.Parallel(n_jobs=jobs, batch_size=1, return_as="generator_unordered")
        tasks = (
            joblib.delayed(_attempt)(function, file, case, timed) for file, case in cases.items()
        )
        for file, outcome in parallel(tasks):
            if isinstance(outcome, Exception):
                outcome.add_note(f"in the case {cases[file]}")
                failure = failure or outcome
            else:
                yield file, outcome
    if failure is not None:
        raise failure


def _attempt(
    function: Callable[..., Iterable[Row]], file: Path, case: Row, timed: bool
) -> tuple[Path, Any]:
    # The count of BLAS threads changes the rounding, so it is the same wherever a case runs.
    try:
        with nullcontext() if timed else serial_algebra():
            return file, list(function(**case))
    except Exception as error:
        return file, error


def _identity(function: Callable[..., object]) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return getattr(function, "__qualname__", type(function).__name__)


def _digest(code: str, case: Row) -> str:
    return hashlib.sha256(
        json.dumps([__version__, code, case], sort_keys=True).encode()
    ).hexdigest()[:20]


def _stored(file: Path) -> list[Row] | None:
    try:
        stored = json.loads(file.read_text())
        return stored["rows"] if stored["version"] == _VERSION else None
    except (OSError, ValueError, KeyError):
        return None


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} is neither a number nor text")
