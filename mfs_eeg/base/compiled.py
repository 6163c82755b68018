"""Compilation and threading for the numba kernels.

Kernels are serial and release the GIL; `in_threads` spreads them over the cores. Unlike numba's
own thread pools this is safe under fork and from several Python threads, and it compiles faster.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba

from mfs_eeg.base.arrays import chunks

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the assumption that values are finite.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk where some folder is writable."""
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def in_threads(task: Callable[[slice], object], count: int, least: int) -> None:
    """Run `task` on slices of range(count), each thread getting at least `least` items."""
    workers = min(numba.config.NUMBA_NUM_THREADS, count // max(least, 1))
    if workers < 2:
        task(slice(0, count))
        return
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(task, chunks(count, -(-count // (2 * workers)))))


@contextmanager
def serial_algebra() -> Iterator[None]:
    """Keep BLAS on one thread. For many small products, waking others costs more than it gains."""
    with _blas().limit(limits=1, user_api="blas"):
        yield


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS has to be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
