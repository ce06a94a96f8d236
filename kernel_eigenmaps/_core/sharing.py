"""Sharing items among the caller's thread and a pool's. A thread that would wait works instead."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

_PATIENCE = 0.1  # seconds between two looks at whether the pool has been closed


class Job:
    """One function to be called for each of some items, by whichever threads come to it.

    It has no lock, which an interrupt could leave held: its queues work in single steps.
    """

    def __init__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> None:
        self.function, self.items, self.size = function, items, len(items)
        self.waiting, self.done = deque(range(len(items))), deque[int]()
        self.results: list[Any] = [None] * len(items)
        self.failures: dict[int, BaseException] = {}
        # What its owner wakes for: None when the last item is done, or a job that needs hands.
        self.news: SimpleQueue[Job | None] = SimpleQueue()


class Pool:
    """The threads of one call. They start as they are needed, and stay until it is closed."""

    def __init__(self, n_threads: Callable[[], int], advance: Callable[[int, int], None]) -> None:
        self._n_threads = n_threads  # counting the cores takes longer than many a small call
        self._advance, self._is_closed = advance, False
        self._executor: ThreadPoolExecutor | None = None
        self.background: Job | None = None  # whoever waits for it helps with the jobs that it posts

    def post(self, job: Job, n_helpers: int) -> None:
        """Offer the job to this many helpers, as far as the number of threads allows."""
        if (background := self.background) is not None and background is not job:
            background.news.put(job)
        for _ in range(min(n_helpers, self._n_threads() - 1)):
            self._executor = self._executor or ThreadPoolExecutor(self._n_threads() - 1)
            with suppress(RuntimeError):  # the system has no more threads, so those there are go on
                self._executor.submit(self._work_on, job, BaseException)

    def finish(self, job: Job) -> list[Any]:
        """Work until the job is done. Returns its results in the order of its items."""
        self._work_on(job, Exception)
        while len(job.done) < job.size:
            if self._is_closed:
                raise CancelledError
            with suppress(Empty):
                if (other := job.news.get(timeout=_PATIENCE)) is not None:
                    self._work_on(other, Exception)
        if job.failures:  # raise the failure that a single thread would have met first
            raise job.failures[min(job.failures)]
        results = job.results
        del job.function, job.items, job.results  # an offer that is still queued keeps no arrays
        return results

    def close(self) -> None:
        """Give up every item that has not begun, and wait for the others."""
        self._is_closed = True
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)

    def _work_on(self, job: Job, caught: type[BaseException]) -> None:
        """The caller does not catch an interrupt, which ends every job and not this one alone."""
        while not self._is_closed:
            try:
                position = job.waiting.popleft()
            except IndexError:
                return
            try:
                if position < min(job.failures.copy(), default=job.size):
                    job.results[position] = job.function(job.items[position])
            except caught as error:
                job.failures[position] = error
            job.done.append(position)
            if len(job.done) == job.size:
                job.news.put(None)
            self._advance(len(job.done), job.size)
