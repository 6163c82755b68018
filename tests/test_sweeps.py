import csv

import numpy as np
import pytest

from mfs_eeg import sweep
from studies.eta_choice import errors_over_eta


def counted(value, folder):
    from pathlib import Path

    with Path(folder, "calls").open("a") as log:
        log.write(f"{value}\n")
    if value == 2 and Path(folder, "fail").exists():
        raise RuntimeError("power cut")
    yield {"square": np.float64(value**2)}


def test_a_sweep_resumes_without_redoing_or_losing_cases(tmp_path):
    cases, table = (
        [{"value": value, "folder": str(tmp_path)} for value in np.arange(4)],
        tmp_path / "a.csv",
    )
    (tmp_path / "fail").touch()
    with pytest.raises(RuntimeError, match="power cut"):
        sweep(counted, cases, table, jobs=1)
    (tmp_path / "fail").unlink()
    rows = sweep(counted, cases, table, jobs=1)
    assert (tmp_path / "calls").read_text().split() == ["0", "1", "2", "3", "2"]
    assert [row["square"] for row in rows] == [0, 1, 4, 9]
    assert [row["value"] for row in csv.DictReader(table.read_text().splitlines())] == [
        "0",
        "1",
        "2",
        "3",
    ]


@pytest.mark.slow
def test_a_dask_cluster_gives_identical_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    cases = [
        {"head": "newborn", "ratio": r, "accuracy": 0.1, "steps": 2, "shared": "", "seed": 0}
        for r in (0.4, 0.6)
    ]
    sweep(errors_over_eta, cases, tmp_path / "local.csv", jobs=2)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        sweep(errors_over_eta, cases, tmp_path / "dask.csv", scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 2
    assert (tmp_path / "dask.csv").read_text() == (tmp_path / "local.csv").read_text()
