"""A pool of threads for any number of jobs. A thread that would wait for one works instead."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any


class Job:
    """One function to be called for each of some items."""

    def __init__(
        self,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        on_progress: Callable[[int, int], None],
    ) -> None:
        self.function, self.items, self.on_progress = function, items, on_progress
        self.results: list[Any] = [None] * len(items)
        self.failures: dict[int, BaseException] = {}
        self.waiting = deque(range(len(items)))
        self.n_running = 0


class Crew:
    """The caller's thread, and helpers that start as they are needed and stay until dismissed."""

    def __init__(self, n_threads: Callable[[], int]) -> None:
        self._n_threads = n_threads  # counting the cores takes longer than many a small call
        self._helpers: list[threading.Thread] = []
        self._jobs: list[Job] = []
        self._changed = threading.Condition()  # guards the jobs, and wakes those who wait
        self._dismissed = False

    def post(self, job: Job, n_helpers: int) -> None:
        """Offer the job to this many helpers, as far as the number of threads allows."""
        with self._changed:
            if self._dismissed:
                raise CancelledError
            self._jobs.append(job)
            while len(self._helpers) < min(n_helpers, self._n_threads() - 1):
                self._helpers.append(threading.Thread(target=self._help, daemon=True))
                try:
                    self._helpers[-1].start()
                except RuntimeError:  # the system has no more threads, so those there are go on
                    self._helpers.pop()
                    break
            self._changed.notify(n_helpers)

    def finish(self, job: Job) -> list[Any]:
        """Work until the job is done. Returns its results in the order of its items."""
        while task := self._next_task(job):
            self._perform(*task)
        with self._changed:
            self._jobs.remove(job)
        if job.failures:  # raise the failure that a single thread would have met first
            raise job.failures[min(job.failures)]
        if job.waiting or job.n_running:
            raise CancelledError
        return job.results

    def dismiss(self) -> None:
        """Give up every item that has not begun, and wait for the others."""
        with self._changed:
            self._dismissed = True
            self._changed.notify_all()
        for helper in self._helpers:
            if helper.is_alive():
                helper.join()

    def _help(self) -> None:
        while task := self._next_task(None):
            self._perform(*task)
            del task  # so that an idle helper keeps no arrays alive

    def _next_task(self, own: Job | None) -> tuple[Job, int] | None:
        """The next item to work on: from the ``own`` job if possible, and otherwise from another.

        Returns None once the own job is done, or the crew is dismissed.
        """
        with self._changed:
            while not self._dismissed and (own is None or own.waiting or own.n_running):
                for job in [own, *self._jobs]:
                    if job is not None and job.waiting:
                        job.n_running += 1
                        return job, job.waiting.popleft()
                self._changed.wait()
        return None

    def _perform(self, job: Job, position: int) -> None:
        failure = None
        try:
            job.results[position] = job.function(job.items[position])
        except BaseException as error:
            if not isinstance(error, Exception) and threading.current_thread() not in self._helpers:
                raise  # an interrupt ends every job, and not this one alone
            failure = error
        with self._changed:
            job.n_running -= 1
            if failure is not None:
                job.failures[position] = failure
                job.waiting.clear()
            n_left = len(job.waiting) + job.n_running
            job.on_progress(len(job.items) - n_left, len(job.items))
            if not n_left:
                self._changed.notify_all()
