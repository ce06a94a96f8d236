"""Warnings that point at the caller, and the refusal of work that cannot fit in memory."""

import inspect
import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import joblib
import sklearn

from .._loops import NOT_COMPILED

# scikit-learn wraps our methods, and it and joblib call them for a pipeline or a search.
_LIBRARIES = tuple(
    str(folder) + os.sep
    for folder in (
        Path(__file__).parents[1],
        Path(sklearn.__file__).parent,
        Path(joblib.__file__).parent,
    )
)
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26  # fewer bytes than this are not checked, for the check would outlast the work
_ASSUMED_MEMORY = 2**36  # bytes, assumed on systems that do not tell their memory
_held: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)


class TooLargeError(MemoryError, ValueError):
    """A parameter asks for more memory than there is; callers may catch either base."""


@contextmanager
def warnings_held() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Within it, this thread's calls of `warn` go into a list.

    `warnings.catch_warnings` would change the filters of every thread, and two such contexts can
    leave them changed for good.
    """
    held: list[tuple[str, type[Warning]]] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    frame, level = inspect.currentframe(), 1
    while (
        frame is not None
        and frame.f_back is not None
        and frame.f_code.co_filename.startswith(_LIBRARIES)
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def memory_limit() -> float:
    """Bytes this process may use: the least of RAM, a container's cap and its own cap."""
    if sys.platform == "win32":
        return _ASSUMED_MEMORY
    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(*limits, free_address_space())


def free_address_space() -> float:
    """Bytes that are left under the process's cap on address space; infinite if it has none."""
    if sys.platform == "win32":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return math.inf
    with suppress(OSError):
        cap -= os.sysconf("SC_PAGE_SIZE") * int(Path("/proc/self/statm").read_text().split()[0])
    return cap


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    limit = memory_limit() if n_bytes > _ALWAYS_FITS else math.inf
    if n_bytes > limit:
        raise TooLargeError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, "
            f"and this process can use {limit / 1e9:,.1f} GB. {remedy}"
        )


_unsaid = [NOT_COMPILED] if NOT_COMPILED else []


def warn_once_if_not_compiled() -> None:
    with suppress(IndexError):
        warn(
            f"kernel-eigenmaps runs several times slower than it could, because {_unsaid.pop()}. "
            "Install it again where there is a C compiler and Python's headers. To run it inside "
            "a clone, install it with 'pip install -e .'. To keep the plain loops without this "
            "warning, set KERNEL_EIGENMAPS_BACKEND=numpy."
        )
