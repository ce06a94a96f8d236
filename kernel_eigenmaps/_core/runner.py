"""Row blocks on threads, with BLAS kept inside the caller's budget of cores."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, reduce
from typing import Any, TypeVar

import numpy as np

from .arrays import Array, row_blocks, saturated
from .progress import Progress
from .threads import allowed_threads, blas

Item = TypeVar("Item")
Result = TypeVar("Result")


def shared_blocks(n_rows: int, most: int) -> list[slice]:
    """Blocks of at most ``most`` rows, cut smaller where that gives more threads a share."""
    return row_blocks(n_rows, min(most, max(-(-n_rows // 8), 4096)))


class Runner:
    """The cores and the progress display of one call."""

    def __init__(self, n_jobs: int | None = None, verbose: bool = False) -> None:
        self.n_jobs = None if n_jobs is None else int(n_jobs)
        self.progress = Progress(verbose)

    @cached_property
    def n_threads(self) -> int:
        return allowed_threads(self.n_jobs)

    @contextmanager
    def stage(self, name: str, large_algebra: bool = False) -> Iterator[None]:
        """A named step. BLAS gets threads only for ``large_algebra``.

        Its idle threads spin for a while after each call, and take the cores from ours.
        """
        with self.progress.stage(name), blas.at_most(self.n_threads if large_algebra else 1):
            yield

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The results in order, so that sums do not depend on the number of threads."""
        n_threads = min(self.n_threads, len(items)) if len(items) > 1 else 1
        results: list[Any] = [None] * len(items)
        failures: dict[int, Exception] = {}
        waiting = deque(range(len(items)))
        finished, counting = itertools.count(1), threading.Lock()

        def work() -> None:
            while True:
                try:
                    position = waiting.popleft()
                except IndexError:
                    return
                try:
                    results[position] = function(items[position])
                except Exception as error:
                    failures[position] = error
                    waiting.clear()
                with counting:
                    self.progress.advance(next(finished), len(items))

        # The caller works too. Were it to wait, short blocks would all run on its idle core.
        helpers = [threading.Thread(target=work) for _ in range(n_threads - 1)]
        with blas.at_most(1):
            try:
                for helper in helpers:
                    helper.start()
                work()
            finally:
                waiting.clear()
                for helper in helpers:
                    if helper.is_alive():
                        helper.join()
        if failures:
            raise failures[min(failures)]  # the one that a single thread would have met
        return results

    def each(self, function: Callable[[Item], None], items: Sequence[Item]) -> None:
        self.map(function, items)

    def total(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        add: Callable[[Result, Result], Result],
    ) -> Result:
        """Add up the results in order, holding only a few at a time."""
        waves = row_blocks(len(items), 2 * self.n_threads)
        return reduce(add, (term for wave in waves for term in self.map(function, items[wave])))

    def fill(
        self, function: Callable[[slice], Array], shape: tuple[int, ...], size: int, dtype: Any
    ) -> Array:
        """Build an array from blocks of ``size`` rows, saturating at the dtype's range."""
        result = np.empty(shape, dtype)

        def write(block: slice) -> None:
            result[block] = saturated(function(block), dtype)

        self.each(write, shared_blocks(shape[0], size))
        return result
