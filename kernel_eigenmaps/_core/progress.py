"""Stages, percentages and times on stderr."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_REDRAW_SECONDS = 0.1  # the least time between two redrawings of a terminal's line
_LOG_SECONDS = 5.0  # the least time between two lines of a log


class Progress:
    """One line a stage: redrawn in a terminal or notebook, appended to in a log."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = bool(enabled)
        self._name: str | None = None
        self._started = self._shown = 0.0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        if not self.enabled:
            yield
            return
        self._name, self._started = name, time.monotonic()
        self._show("...")
        outcome = "stopped"
        try:
            yield
            outcome = "done"
        finally:
            self._show(outcome, last=True)
            self._name = None

    def say(self, text: str) -> None:
        if self.enabled:
            _write(text + "\n")

    def advance(self, done: int, total: int) -> None:
        if self._name is None:
            return
        if time.monotonic() - self._shown >= (_REDRAW_SECONDS if _redraws() else _LOG_SECONDS):
            self._show(f"{done / total:.0%}")

    def _show(self, status: str, last: bool = False) -> None:
        self._shown = time.monotonic()
        line = f"{self._name:<18}{status:>8}{self._shown - self._started:8.1f} s"
        _write("\r" + line + "\n" * last if _redraws() else line + "\n")


def _write(text: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # a closed stream must not lose a fit
        sys.stderr.write(text)
        sys.stderr.flush()


def _redraws() -> bool:
    try:
        # A notebook's stream is no terminal, but it honours a carriage return.
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    except (AttributeError, ValueError):  # there is no stream, as under pythonw, or a bare one
        return False
