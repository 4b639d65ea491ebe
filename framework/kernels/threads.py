"""One BLAS thread pool during a solve.

NumPy, SciPy and CHOLMOD may each bring an OpenBLAS, and pools that take turns spin against each other. All large dense
work goes through SciPy's, which gets its threads only for matrices that repay them. The others are held to one.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from typing import Any

from threadpoolctl import ThreadpoolController

PARALLEL_WORK = 2e7  # floating-point operations below which waking a second thread costs more than it saves
PARALLEL_NUMBERS = 150_000  # the same for a loop of our own, in numbers a thread


class _Pools:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.solves = 0
        self.saved: dict[str, tuple[Any, int]] = {}
        self.undo = ExitStack()
        self.main: Any = None
        self.allowed = self.current = 1


_pools = _Pools()


@contextmanager
def one_pool(threads: int | None) -> Iterator[None]:
    """Hold the pools while the block runs, then restore them."""
    with ExitStack() as stack:
        with _pools.lock:
            _pools.solves += 1
            stack.callback(_release)  # before the search for pools, which is slow enough for Ctrl-C to land in it
            if _pools.solves == 1:
                _hold(threads)
        yield


def _hold(threads: int | None) -> None:
    hold_new_pools()
    blas = [pool for pool, _ in _pools.saved.values() if pool.user_api == "blas"]
    own = [pool for pool in blas if "scipy.libs" in pool.filepath or "scipy/.dylibs" in pool.filepath]
    _pools.main, _pools.current = next(iter(own + blas), None), 1
    _pools.allowed = (threads or _pools.saved[_pools.main.filepath][1]) if blas else 1


def _release() -> None:
    with _pools.lock:
        _pools.solves -= 1
        if not _pools.solves:
            _pools.undo.close()
            _pools.saved, _pools.main, _pools.allowed = {}, None, 1


def hold_new_pools() -> None:
    """Call after importing a library that brings its own pool in the middle of a solve."""
    with _pools.lock:
        if _pools.solves:
            for pool in _loaded_pools(len(sys.modules)):
                if pool.filepath not in _pools.saved:
                    _pools.saved[pool.filepath] = (pool, pool.num_threads or 1)
                    _pools.undo.callback(pool.set_num_threads, pool.num_threads or 1)
                    pool.set_num_threads(1)
                    if pool.user_api == "openmp" and hasattr(pool.dynlib, "omp_set_max_active_levels"):
                        # CHOLMOD asks for four threads whatever the setting, which makes it four times slower.
                        runtime = pool.dynlib
                        _pools.undo.callback(runtime.omp_set_max_active_levels, runtime.omp_get_max_active_levels())
                        runtime.omp_set_max_active_levels(0)


@functools.lru_cache(maxsize=1)
def _loaded_pools(modules: int) -> list[Any]:
    """Searching takes milliseconds, and a library comes with an import, so it is repeated when `modules` changes."""
    return ThreadpoolController().lib_controllers


def prepare_for(work: float) -> None:
    """Size the pool for a call of about `work` floating-point operations."""
    wanted = _pools.allowed if work >= PARALLEL_WORK else 1
    if wanted != _pools.current and _pools.main is not None:
        _pools.main.set_num_threads(wanted)
        _pools.current = wanted


def in_ranges(loop: Callable[..., float], length: int, numbers: int) -> Callable[..., float]:
    """The sum of `loop(*scalars, first, last)` over parts of a range, in threads if it touches enough `numbers`."""
    parts = min(_pools.allowed, numbers // PARALLEL_NUMBERS)
    if parts <= 1:
        return lambda *scalars: loop(*scalars, 0, length)
    own, *others = pairwise(length * k // parts for k in range(parts + 1))
    workers = _workers(_pools.allowed - 1, os.getpid())

    def spread(*scalars: float) -> float:
        futures = [workers.submit(loop, *scalars, *part) for part in others]
        try:
            return loop(*scalars, *own) + sum(future.result() for future in futures)
        except BaseException:
            wait(futures)  # Ctrl-C must not free the arrays under a running loop
            raise

    return spread


@functools.lru_cache(maxsize=1)
def _workers(count: int, process: int) -> ThreadPoolExecutor:
    """A forked process has lost its parent's threads."""
    return ThreadPoolExecutor(count, "pensdpy")
