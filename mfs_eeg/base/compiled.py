"""Compilation of numerical loops (kernels) with numba, and their distribution over threads.

Each kernel runs on one core and releases Python's global interpreter lock (GIL), so ordinary Python
threads can run it on several slices of an array at once. Unlike numba's own parallel loops, this is
safe after a fork and when several threads call the library, and it compiles faster.
"""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from mfs_eeg.base.arrays import chunks
from mfs_eeg.base.progress import announce

logger = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# The compiler may reorder and approximate arithmetic, but may not assume that values are finite.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
# No kernel is passed as a C function, so none needs the wrapper for that.
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILING = "mfs-eeg is compiling its numerical code for this computer. Later runs start sooner."


def compiled(function: Function) -> Function:
    """Compile a function on first use, and cache the machine code on disk where that is possible."""
    return _cached(function)


def compiled_in_place(function: Function) -> Function:
    """Compile a kernel that makes no arrays, and returns none. Its caller provides them all.

    It compiles much faster, because no references to arrays are counted.
    """
    return _cached(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """Compile a function that makes no arrays and is called by kernels alone, never by Python."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def _cached(function: Function, **options: bool) -> Function:
    kernel = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    _NOTICE.kernels.add(kernel)
    with suppress(RuntimeError, OSError):  # no folder is writable
        kernel._cache = _OptionalCache(function)  # `cache=True` would set a FunctionCache here
    return kernel


def inlined(function: Function) -> Function:
    """Make a small function part of each kernel that calls it, where a call would cost too much."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _CompilationNotice(event.Listener):
    """Explains the wait when the first of our `kernels` is not found in the cache."""

    def __init__(self) -> None:
        self.kernels: set[Any] = set()
        self.is_given = False

    def on_start(self, started: Any) -> None:
        if not self.is_given and started.data["dispatcher"] in self.kernels:
            self.is_given = True
            announce(_COMPILING)

    def on_end(self, ended: Any) -> None:
        pass


_NOTICE = _CompilationNotice()
event.register("numba:compile", _NOTICE)


class _OptionalCache(FunctionCache):
    """numba's cache, except that a full disk or a damaged file costs only the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # unpickling a damaged file may raise anything
            self._discard(error)
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # saving reads the index too
            self._discard(error)

    def _discard(self, error: Exception) -> None:
        """Delete the kernel's index file, so that the kernel is compiled afresh.

        numba writes the index before the machine code. After a failed write, the index could
        therefore point to the code of an older version of the function.
        """
        logger.info("The cache of compiled code in %s is not used: %s", self.cache_path, error)
        with suppress(OSError):
            os.unlink(self._cache_file._index_path)


def in_threads(task: Callable[[slice], object], count: int, least: int) -> None:
    """Call `task` on slices that together cover range(count), in parallel threads.

    Only as many threads are used as can each get at least `least` items.
    """
    workers = min(numba.config.NUMBA_NUM_THREADS, count // max(least, 1))
    if workers < 2:
        task(slice(0, count))
    else:
        _run_in_pool(task, list(chunks(count, -(-count // (2 * workers)))), workers)


def in_tiles(task: Callable[[slice], object], count: int, size: int) -> None:
    """Call `task` on slices of `size` items of range(count), in parallel threads.

    BLAS is held to one thread meanwhile, so the matrices of each slice stay in one core's cache.
    """
    parts = list(chunks(count, size))
    if len(parts) == 1:
        task(parts[0])
    elif parts:
        with serial_algebra():
            _run_in_pool(task, parts, min(numba.config.NUMBA_NUM_THREADS, len(parts)))


def side_by_side(task: Callable[[int], Result], count: int) -> list[Result]:
    """Return [task(0), ..., task(count - 1)], computed in parallel threads.

    This saves time only if the tasks spend most of it in numpy or in compiled kernels.
    """
    results: dict[int, Result] = {}
    in_tiles(lambda part: results.update({part.start: task(part.start)}), count, 1)
    return [results[index] for index in range(count)]


def _run_in_pool(task: Callable[[slice], object], parts: list[slice], workers: int) -> None:
    """Let this thread and `workers - 1` threads of the pool take slices until none is left."""
    pending = iter(parts)

    def work() -> None:
        for part in pending:
            task(part)

    # Each thread gets a copy of the caller's context, which says which warnings are withheld.
    helpers = [_pool(os.getpid()).submit(copy_context().run, work) for _ in range(workers - 1)]
    try:
        work()
    finally:
        # If this thread failed, drop the remaining slices so that the other threads stop too.
        deque(pending, maxlen=0)
        for helper in helpers:
            # A job that has not started may be queued behind another caller's, so do not wait for
            # it.
            if not helper.cancel():
                helper.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the pool of threads of the process with this id.

    The pool is kept, because starting threads takes as long as many kernels do. Threads do not
    survive a fork, so a child process needs a pool of its own.
    """
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, f"mfs-eeg-{process}")


class _SerialAlgebra:
    """A count of the threads that are inside `serial_algebra`.

    The number of BLAS threads is a setting of the whole process. So the first thread to enter
    lowers it to one, and the last to leave restores it.
    """

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0
        self._limit: Any = None

    def enter(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas().limit(limits=1, user_api="blas")
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_SERIAL = _SerialAlgebra()


@contextmanager
def serial_algebra() -> Iterator[None]:
    """Hold BLAS to one thread, which is faster than several for many small matrix products."""
    _SERIAL.enter()
    try:
        yield
    finally:
        _SERIAL.leave()


@cache
def _blas() -> Any:
    """Return the object that controls how many threads the loaded BLAS libraries use."""
    import scipy.linalg  # noqa: F401  (threadpoolctl finds only libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
