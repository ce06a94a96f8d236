"""Row blocks on threads, with BLAS kept inside the caller's budget of cores."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import ThreadpoolController

from .arrays import Array, row_blocks, saturated
from .progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")


class _BlasLimit:
    """The lowest limit that any thread has asked for.

    BLAS has one thread count per process. Overlapping ``threadpool_limits`` blocks would
    restore each other's limits, so requests are pooled and the last to leave restores.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._requests: list[int] = []
        self._libraries: list[Any] | None = None
        self._original: list[int] = []

    @contextmanager
    def at_most(self, n_threads: int) -> Iterator[None]:
        with self._lock:
            if self._libraries is None:
                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            if not self._requests:
                self._original = [library.num_threads for library in self._libraries]
            self._requests.append(n_threads)
        try:
            with self._lock:
                self._apply()
            yield
        finally:
            with self._lock:
                self._requests.remove(n_threads)
                self._apply()

    def _apply(self) -> None:
        for library, original in zip(self._libraries or [], self._original, strict=True):
            library.set_num_threads(min([original, *self._requests]))


blas = _BlasLimit()


def shared_blocks(n_rows: int, most: int) -> list[slice]:
    """Blocks of at most ``most`` rows, cut smaller where that gives more threads a share."""
    return row_blocks(n_rows, min(most, max(-(-n_rows // 8), 4096)))


class Runner:
    """The cores and the progress display of one call."""

    def __init__(self, n_jobs: int | None = None, verbose: bool = False) -> None:
        self.n_jobs = n_jobs
        self.progress = Progress(verbose)

    @property
    def n_threads(self) -> int:
        if self.n_jobs is None:
            return int(cpu_count())
        return self.n_jobs if self.n_jobs > 0 else max(int(cpu_count()) + 1 + self.n_jobs, 1)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        with self.progress.stage(name), blas.at_most(self.n_threads):
            yield

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Yield results in order, so that sums do not depend on the number of threads."""
        with blas.at_most(1):
            if len(items) == 1 or self.n_threads == 1:
                results = map(function, items)
            else:
                pool = Parallel(self.n_threads, backend="threading", return_as="generator")
                results = pool(delayed(function)(item) for item in items)
            for done, result in enumerate(results, start=1):
                self.progress.advance(done, len(items))
                yield result

    def each(self, function: Callable[[Item], None], items: Sequence[Item]) -> None:
        for _ in self.map(function, items):
            pass

    def fill(
        self, function: Callable[[slice], Array], shape: tuple[int, ...], size: int, dtype: Any
    ) -> Array:
        """Build an array from blocks of ``size`` rows, saturating at the dtype's range."""
        result = np.empty(shape, dtype)

        def write(block: slice) -> None:
            result[block] = saturated(function(block), dtype)

        self.each(write, shared_blocks(shape[0], size))
        return result
