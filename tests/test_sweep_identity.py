"""A kept case is used for the code and the values that made it, and for no others."""

import csv
import dataclasses
import functools
import hashlib
import importlib
import inspect
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mfs_eeg import InputError, sweep
from mfs_eeg.sweeps.fingerprint import fingerprint

ROOT = Path(__file__).parents[1]
CALLS = []


def times(x, k):
    return {"y": x * k}


def closure(k):
    return lambda x: {"y": x * k}


def nested(k):
    return functools.partial(lambda inner, x: inner(x), functools.partial(times, k=k))


def default(k):
    def function(x, k=k):
        return {"y": x * k}

    return function


def decorated(k):
    @functools.wraps(times)
    def function(x):
        return times(x, k)

    return function


def executed(k):
    scope = {}
    exec(f"def function(x): return dict(y=x * {k})", scope)
    return scope["function"]


def executed_class(k):
    scope = {}
    exec(f"class Own:\n def rows(self, x): return dict(y=x * {k})", scope)
    return scope["Own"]().rows


@dataclasses.dataclass
class Scaler:
    factors: np.ndarray

    def __call__(self, x):
        return {"y": x * self.factors[1000]}


def scaler(k):
    return Scaler(np.r_[np.ones(1000), k, np.ones(1000)])


PAIR = {2: lambda x: {"y": x * 2}, 3: lambda x: {"y": x * 3}}
MAKERS = {
    "partial": lambda k: functools.partial(times, k=k),
    "nested partial": nested,
    "closure": closure,
    "default": default,
    "decorated": decorated,
    "exec": executed,
    "class from exec": executed_class,
    "object": scaler,
    "method": lambda k: scaler(k).__call__,
    "two lambdas": PAIR.get,
    "cached": lambda k: functools.cache(closure(k)),
}


@pytest.fixture
def table(tmp_path):
    return tmp_path / "a.csv"


def result(function, table, jobs=1):
    return sweep(function, [{"x": 5}], table, jobs=jobs)[0]["y"]


def mark_kept(table):
    """Put a value that no function gives into each kept case."""
    for file in Path(f"{table}.cases").glob("*.json"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"rows": [{"y": "kept"}]}))


@pytest.mark.parametrize("kind", MAKERS)
def test_a_case_is_kept_for_the_same_callable_only(kind, table):
    assert result(MAKERS[kind](2), table) == 10
    mark_kept(table)
    assert result(MAKERS[kind](2), table) == "kept"
    assert result(MAKERS[kind](3), table) == 15


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()

    yield write
    for name in ("own_study", "own_helper"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_file_edited_after_import_does_not_get_the_loaded_codes_rows(write_module, table, jobs):
    write_module("own_study", "def f(x):\n    return {'y': x * 2}\n")
    study = importlib.import_module("own_study")
    write_module("own_study", "def f(x):\n    return {'y': x * 30}\n")
    assert result(study.f, table, jobs) == 10
    assert result(importlib.reload(study).f, table) == 150


@pytest.mark.parametrize(
    "text",
    [
        "import own_helper\ndef f(x):\n    return {'y': own_helper.scaled(x)}\n",
        "from own_helper import scaled\ndef f(x):\n    return [{'y': scaled(x)} for _ in 'a']\n",
        "def f(x):\n    from own_helper import scaled\n    return {'y': scaled(x)}\n",
    ],
)
def test_a_global_of_a_helper_is_watched(write_module, table, text):
    write_module("own_helper", "K, OTHER = 2, 0\ndef scaled(x):\n    return K * x\n")
    write_module("own_study", text)
    function = importlib.import_module("own_study").f
    assert result(function, table) == 10
    mark_kept(table)
    sys.modules["own_helper"].OTHER = 1
    assert result(function, table) == "kept"
    sys.modules["own_helper"].K = 3
    assert result(function, table) == 15


def as_released(function, case, table):
    key = json.dumps(["0.1.0", inspect.getsource(function), case], sort_keys=True)
    file = Path(f"{table}.cases", f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.json")
    file.parent.mkdir(exist_ok=True)
    file.write_text('{"version": 1, "rows": [{"y": "kept"}]}')


def test_a_case_without_a_fingerprint_holds_until_a_global_changes(write_module, table):
    write_module("own_study", "K = 2\ndef f(x, shift=0):\n    yield {'y': K * x + shift}\n")
    study = importlib.import_module("own_study")
    as_released(study.f, {"x": 5}, table)
    assert result(study.f, table) == "kept"
    study.K = 3
    assert result(study.f, table) == 15


@pytest.mark.parametrize("kind", ["closure", "default", "decorated", "two lambdas"])
def test_a_case_without_a_fingerprint_serves_plain_functions_only(kind, table):
    as_released(MAKERS[kind](2), {"x": 5}, table)
    assert result(MAKERS[kind](3), table) == 15


def logged(x):
    CALLS.append(x)
    return {"y": x}


def test_a_function_may_fill_a_global_log(table):
    for count in (2, 3, 3):
        sweep(logged, [{"x": x} for x in range(count)], table, jobs=1)
    assert CALLS == [0, 1, 2]


def test_what_cannot_be_read_is_computed_again(table):
    factors = (k for k in (2, 3))
    with pytest.warns(UserWarning, match="No case is kept.*generator"):
        assert [result(lambda x: {"y": x * next(factors)}, table) for _ in "ab"] == [10, 15]


@pytest.mark.slow
def test_the_studies_have_the_same_fingerprint_in_another_process():
    from studies.eta_choice import errors_over_eta
    from studies.localisation import draws_of

    script = (
        "from studies.eta_choice import errors_over_eta; from studies.localisation import draws_of;"
        "from mfs_eeg.sweeps.fingerprint import fingerprint;"
        "print(fingerprint(errors_over_eta).whole, fingerprint(draws_of).whole)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert printed.split() == [fingerprint(errors_over_eta).whole, fingerprint(draws_of).whole]


def doubled(x):
    return {"y": 2 * x, "kind": type(x).__name__}


def test_arrays_tuples_and_lists_arrive_as_given(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    cases = [{"x": np.array([1, 2])}, {"x": (1, 2)}, {"x": [1, 2]}]
    rows = sweep(doubled, cases, "~/a.csv", jobs=1)
    assert [row["kind"] for row in rows] == ["ndarray", "tuple", "list"]
    assert rows[0] == {"x": [1, 2], "y": [2, 4], "kind": "ndarray"}
    assert len(list((tmp_path / "a.csv.cases").iterdir())) == 3


def column(table):
    return [row["y"] for row in csv.DictReader(table.read_text().splitlines())]


@pytest.mark.parametrize("odd", [{"y": 1j}, None, [3]])
def test_an_unstorable_row_costs_one_case(table, odd):
    with pytest.raises(InputError, match=r"in the case \{'x': 1\}"):
        sweep(lambda x: odd if x == 1 else {"y": x}, [{"x": x} for x in range(3)], table, jobs=1)
    assert column(table) == ["0", "2"]


def dying():
    def function(x):
        if x == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return {"y": x}

    return function


@pytest.mark.slow
def test_a_dead_worker_costs_one_case(table):
    with pytest.raises(RuntimeError, match=r"died in the case \{'x': 1\}"):
        sweep(dying(), [{"x": x} for x in range(5)], table, jobs=2)
    assert column(table) == ["0", "2", "3", "4"]


@pytest.mark.slow
def test_a_dead_dask_worker_costs_one_case(table):
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        pytest.raises(RuntimeError, match=r"died in the case \{'x': 1\}"),
    ):
        sweep(dying(), [{"x": x} for x in range(3)], table, scheduler=cluster.scheduler_address)
    assert column(table) == ["0", "2"]


@pytest.mark.slow
def test_a_case_that_ended_the_process_gets_a_worker_next_time(table, tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import os, mfs_eeg\n"
        "def f(x):\n    return os._exit(9) if x == 1 else {'y': x}\n"
        f"mfs_eeg.sweep(f, [dict(x=x) for x in range(3)], {str(table)!r}, jobs=1)\n"
    )
    settings = {"env": os.environ | {"PYTHONPATH": str(ROOT)}, "capture_output": True, "text": True}
    assert subprocess.run([sys.executable, script], **settings).returncode == 9
    assert (
        "died in the case {'x': 1}" in subprocess.run([sys.executable, script], **settings).stderr
    )
    assert column(table) == ["0", "2"]


@pytest.mark.slow
def test_workers_get_a_global_as_the_caller_set_it_and_keep_local_classes(write_module, table):
    write_module("own_helper", "K = 2\n")
    write_module("own_study", "import own_helper\ndef f(x):\n    return x * own_helper.K\n")
    study = importlib.import_module("own_study")
    study.own_helper.K = 3

    @dataclasses.dataclass(slots=True)
    class Shifted:
        shift: int

        def __call__(self, x):
            return {"y": study.f(x) + self.shift}

    assert result(Shifted(1), table, jobs=2) == 16
    mark_kept(table)
    assert result(Shifted(1), table, jobs=2) == "kept"
