"""The thread pools of BLAS and OpenMP: how far the caller has limited them, and lowering that."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController


@cache
def _pools(user_api: str) -> ThreadpoolController:
    """The thread pools of one kind. They are looked up once, since that takes milliseconds."""
    return ThreadpoolController().select(user_api=user_api)


def _sizes(user_api: str) -> list[int]:
    return [pool["num_threads"] for pool in _pools(user_api).info() if pool["num_threads"]]


class _BlasLimit:
    """BLAS has one thread count for the whole process, so one thread at a time may lower it.

    Two overlapping limits would restore each other's counts. A call that finds the turn taken
    therefore leaves BLAS alone: it is already lowered, and the holder will restore it.
    """

    def __init__(self) -> None:
        self._turn = threading.RLock()
        # The sizes to restore, while we have lowered them.
        self._callers_sizes: list[int] | None = None
        self._holder = threading.local()  # OpenMP has a count for each thread

    def callers_sizes(self) -> list[int]:
        """The sizes of all the pools, as they would be without a limit of ours.

        Lowering an OpenBLAS that is built on OpenMP, as faiss's is, lowers OpenMP's count too.
        """
        before, sizes, after = self._callers_sizes, _sizes("blas"), self._callers_sizes
        return (before or after or sizes) + self._callers_openmp_sizes()

    def _callers_openmp_sizes(self) -> list[int]:
        return getattr(self._holder, "openmp_sizes", None) or _sizes("openmp")

    @contextmanager
    def at_most(self, n_threads: int, wait: bool = False) -> Iterator[None]:
        """A context in which BLAS has at most so many threads.

        Pass ``wait`` around code that sets limits of its own, and so must not run out of turn.
        """
        turn = self._turn
        if not turn.acquire(blocking=wait):
            yield
            return
        outer, outer_openmp = self._callers_sizes, getattr(self._holder, "openmp_sizes", None)
        try:
            sizes = _sizes("blas")
            self._holder.openmp_sizes = self._callers_openmp_sizes()
            self._callers_sizes = outer or sizes
            if max(sizes, default=1) <= n_threads:
                yield
            else:
                with _pools("blas").limit(limits=min(n_threads, *sizes)):
                    yield
        finally:
            self._callers_sizes, self._holder.openmp_sizes = outer, outer_openmp
            turn.release()

    def reset_after_fork(self) -> None:
        """Restore the counts in a forked child, where the call that lowered them never ends."""
        if self._callers_sizes is not None:
            pools = [pool for pool in _pools("blas").lib_controllers if pool.num_threads]
            for pool, size in zip(pools, self._callers_sizes, strict=True):
                pool.set_num_threads(size)
        self._turn, self._callers_sizes = threading.RLock(), None
        self._holder = threading.local()


blas = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=blas.reset_after_fork)


def openmp_limit(n_threads: int) -> Any:
    """A context in which this thread's OpenMP loops have so many threads."""
    return _pools("openmp").limit(limits=n_threads)


def allowed_threads(n_jobs: int | None) -> int:
    """The threads that ``n_jobs`` allows. None means all cores, within the caller's limits."""
    if n_jobs is not None:
        return n_jobs if n_jobs > 0 else max(int(cpu_count()) + 1 + n_jobs, 1)
    # The variable may list a count for each level of nesting. joblib sets it in its workers.
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = [int(cpu_count()), *blas.callers_sizes()]
    return min(*limits, int(asked)) if asked.isdecimal() and int(asked) else min(limits)
