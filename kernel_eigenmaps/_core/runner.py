"""Row blocks on threads, with BLAS kept inside the caller's budget of cores."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from .arrays import Array, row_blocks
from .errors import free_address_space
from .lazy import cached_property
from .progress import Progress
from .sharing import Job, Pool
from .threads import allowed_threads, blas

Item = TypeVar("Item")
Result = TypeVar("Result")

# Under a cap on address space, each further thread needs this many free bytes. A thread
# reserves up to 200 MB for its stack, its heap and BLAS, and the rest is left for the data.
_ADDRESS_SPACE_PER_THREAD = 2**29
_FEWEST_ROWS = 512  # a block with fewer rows is not worth handing to another thread
_SHARES = 4  # even few rows are cut into this many blocks, since threads finish unevenly


def shared_blocks(n_rows: int, most: int) -> list[slice]:
    """Equal blocks of at most ``most`` rows, cut smaller where that gives more threads a share."""
    n_blocks = max(-(-n_rows // max(int(most), 1)), min(n_rows // _FEWEST_ROWS, _SHARES), 1)
    n_blocks += n_blocks % 2 if n_blocks > 1 else 0
    return row_blocks(n_rows, -(-n_rows // n_blocks))


class Runner:
    """The cores and the progress display of one call."""

    def __init__(self, n_jobs: int | None = None, verbose: bool = False) -> None:
        self.n_jobs = None if n_jobs is None else int(n_jobs)
        self.progress = Progress(verbose)
        self._pool: Pool | None = None
        self._blas_is_single = False

    @cached_property
    def n_threads(self) -> int:
        affordable = 1 + max(free_address_space(), 0) / _ADDRESS_SPACE_PER_THREAD
        return int(min(allowed_threads(self.n_jobs), affordable))

    @contextmanager
    def stage(self, name: str, large_algebra: bool = False) -> Iterator[None]:
        """A named step. BLAS gets threads only for ``large_algebra``.

        BLAS's idle threads spin for a while after each call, and would take the cores from our own.
        """
        with self.progress.stage(name), self._working(self.n_threads if large_algebra else 1):
            yield

    @contextmanager
    def _working(self, n_blas_threads: int) -> Iterator[Pool]:
        """Limit BLAS, and keep any helpers that start until the outermost such context ends."""
        outer = self._pool, self._blas_is_single
        with ExitStack() as stack:
            stack.enter_context(blas.at_most(n_blas_threads))
            stack.callback(self._restore, *outer)
            if self._pool is None:
                self._pool = Pool(lambda: self.n_threads, self.progress.advance)
                stack.callback(self._pool.close)
            self._blas_is_single |= n_blas_threads == 1
            yield self._pool

    def _restore(self, pool: Pool | None, blas_is_single: bool) -> None:
        self._pool, self._blas_is_single = pool, blas_is_single

    @contextmanager
    def meanwhile(self, call: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
        """Begin a step on another thread. Within the context, ask for its result when it is due.

        Each of the two steps has stretches that use only one core, and the other step fills those.
        """
        with self._working(1) as pool:
            job = Job(operator.call, [call])
            outer, pool.background = pool.background, job
            try:
                pool.post(job, 1)
                yield lambda: pool.finish(job).pop()
            finally:
                pool.background = outer

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply the function on threads. The results keep their order, so sums are repeatable."""
        if self._pool is None or not self._blas_is_single:
            with self._working(1):
                return self.map(function, items)
        if len(items) == 1:
            return [function(items[0])]
        # The caller works too. Were it to wait, short blocks would all run on its idle core.
        job = Job(function, items)
        self._pool.post(job, len(items) - 1)
        return self._pool.finish(job)

    def each(self, function: Callable[[Item], None], items: Sequence[Item]) -> None:
        self.map(function, items)

    def together(self, *calls: Callable[[], Any]) -> list[Any]:
        """The results of steps that do not depend on each other, and cannot be cut in blocks."""
        return self.map(operator.call, calls)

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
        result, largest = np.empty(shape, dtype), np.finfo(dtype).max

        def write(block: slice) -> None:
            np.clip(function(block), -largest, largest, out=result[block])

        self.each(write, shared_blocks(shape[0], size))
        return result
