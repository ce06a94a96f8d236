"""How a clustering learns the components of its eigenmap's graph.

The eigenmap may be a subclass, or lie deep in a pipeline, and keeps no graph. So its fit reports
them to whoever is listening in the same thread.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._core.arrays import Array

_heard: ContextVar[list[Array] | None] = ContextVar("components", default=None)


def report_components(by_vertex: Array, vertex: Array) -> None:
    heard = _heard.get()
    if heard is not None:
        heard.append(by_vertex[vertex])


@contextmanager
def listening_for_components() -> Iterator[list[Array]]:
    """Yields a list that gets, for each fit within, the component of each of its rows."""
    heard: list[Array] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)
