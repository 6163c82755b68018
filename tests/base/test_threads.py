"""The kernels' threads, from several callers and after a fork."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mfs_eeg.base.compiled import in_threads, in_tiles, serial_algebra


def visits(run):
    counts = np.zeros(1000, int)

    def visit(part):
        counts[part] += 1

    run(visit, len(counts), 7)
    return set(counts.tolist())


def test_each_item_is_visited_once_from_any_number_of_callers():
    with ThreadPoolExecutor(6) as callers:
        assert list(callers.map(visits, [in_threads, in_tiles] * 12)) == [{1}] * 24


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_forked_process_gets_threads_of_its_own():
    visits(in_threads)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(visits, [in_threads]).get(60) == {1}


def test_a_failure_in_any_part_is_raised():
    def fail_late(part):
        if part.stop == 100:
            raise KeyError("late")

    with pytest.raises(KeyError, match="late"):
        in_tiles(fail_late, 100, 3)


def test_overlapping_limits_leave_blas_as_it_was():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    first, second = serial_algebra(), serial_algebra()
    visits(in_tiles)  # loads both libraries
    with threadpool_limits(2, "blas"):
        before = threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
