"""Kinds of saved value: how each becomes plain data, and is checked on the way back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import plain
from .._inputs.parameters import Rule

Sizes = dict[str, int]  # what each letter of a shape stands for in the model being read


class InconsistentError(ValueError):
    """A saved state contradicts the format or itself."""


def expect(holds: Any, path: str, complaint: str) -> None:
    if not holds:
        raise InconsistentError(f"{path} {complaint}")


def bind(sizes: Sizes, letter: str, size: int, path: str) -> None:
    known = sizes.setdefault(letter, size)
    expect(known == size, path, f"has {letter} = {size}, but the rest of the model has {known}")


@dataclass(frozen=True)
class Field:
    write: Callable[[Any], Any]
    read: Callable[[Any, Sizes, str], Any]


def value(rule: Rule) -> Field:
    def read(saved: Any, sizes: Sizes, path: str) -> Any:
        expect(rule.accepts(saved), path, f"must be {rule.description}")
        return saved

    return Field(plain, read)


def array(shape: str, kinds: str = "f", finite: bool = True) -> Field:
    """An array with one letter per axis; equal letters mean equal sizes."""

    def read(saved: Any, sizes: Sizes, path: str) -> Any:
        fits = isinstance(saved, np.ndarray) and saved.dtype.kind in kinds
        expect(
            fits and saved.ndim == len(shape), path, f"is not a {len(shape)}-D array of its type"
        )
        for letter, size in zip(shape, saved.shape, strict=True):
            bind(sizes, letter, size, path)
        if saved.dtype.kind == "f":
            expect(saved.itemsize in (4, 8), path, "is neither float32 nor float64")
            extremes = saved.min(initial=0), saved.max(initial=0)
            expect(not finite or all(map(math.isfinite, extremes)), path, "is not finite")
        return np.asarray(saved, dtype=saved.dtype.newbyteorder("="))

    return Field(np.asarray, read)


def matrix(shape: str, dense_kinds: str = "f", finite: bool = True) -> Field:
    """A dense array, or a sparse one as the parts of its CSR form."""
    whole = array(shape, dense_kinds, finite)

    def write(held: Any) -> Any:
        if not sparse.issparse(held):
            return np.asarray(held)
        csr = held.tocsr()
        return {
            "shape": [int(n) for n in csr.shape],
            "data": csr.data,
            "indices": csr.indices,
            "indptr": csr.indptr,
        }

    def read(saved: Any, sizes: Sizes, path: str) -> Any:
        if not isinstance(saved, dict):
            return whole.read(saved, sizes, path)
        kinds = {"data": "f", "indices": "i", "indptr": "i"}
        parts = tuple(
            array("x", k, finite).read(saved.get(n), {}, f"{path}.{n}") for n, k in kinds.items()
        )
        try:  # a copy, for SciPy may sort in place and a memory map may be read-only
            csr = sparse.csr_array(parts, shape=tuple(saved["shape"]), copy=True)
            csr.check_format(full_check=True)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InconsistentError(f"{path} is not a sparse matrix ({error})") from error
        expect((np.diff(csr.indptr) >= 0).all() and csr.ndim == 2, path, "is not a sparse matrix")
        for letter, size in zip(shape, csr.shape, strict=True):
            bind(sizes, letter, size, path)
        return csr

    return Field(write, read)


def narrow_matrix(shape: str, dense_kinds: str = "f", finite: bool = True) -> Field:
    """As `matrix`, with a sparse one's values and indices in 16 bits where that loses nothing."""
    wide = matrix(shape, dense_kinds, finite)
    narrowings = {"data": (np.float16, np.float32), "indices": (np.uint16, np.int32)}

    def write(held: Any) -> Any:
        saved = wide.write(held)
        for name, (narrow, _) in narrowings.items() if isinstance(saved, dict) else ():
            with np.errstate(over="ignore"):
                narrowed = saved[name].astype(narrow)
            if np.array_equal(narrowed, saved[name]):
                saved[name] = narrowed
        return saved

    def read(saved: Any, sizes: Sizes, path: str) -> Any:
        for name, (narrow, full) in narrowings.items() if isinstance(saved, dict) else ():
            part = saved.get(name)
            if isinstance(part, np.ndarray) and part.dtype.type is narrow:
                saved = saved | {name: part.astype(full)}
        return wide.read(saved, sizes, path)

    return Field(write, read)


def narrow_array(shape: str) -> Field:
    """An array of float64, saved as float32 where that loses nothing."""
    wide = array(shape)

    def write(held: Any) -> Any:
        with np.errstate(over="ignore", under="ignore"):
            narrowed = held.astype(np.float32)
        return narrowed if np.array_equal(narrowed, held) else wide.write(held)

    return Field(write, lambda *saved: np.asarray(wide.read(*saved), np.float64))


def optional(field: Field) -> Field:
    return Field(
        lambda held: None if held is None else field.write(held),
        lambda saved, sizes, path: None if saved is None else field.read(saved, sizes, path),
    )


def either(marker: str, marked: Field, other: Field) -> Field:
    """One of two records, of which only the first has the attribute ``marker``."""

    def read(saved: Any, sizes: Sizes, path: str) -> Any:
        is_marked = isinstance(saved, dict) and marker in saved
        return (marked if is_marked else other).read(saved, sizes, path)

    return Field(lambda held: (marked if hasattr(held, marker) else other).write(held), read)


def record(
    build: Callable[..., Any],
    fields: Mapping[str, Field],
    check: Callable[[Any, Sizes, str], None] | None = None,
    **attributes: str,
) -> Field:
    """An object saved as a dict of these fields; ``check`` tests how they relate.

    A field is the attribute of its name, unless ``attributes`` gives another.
    """
    held_as = {name: attributes.get(name, name) for name in fields}

    def read(saved: Any, sizes: Sizes, path: str) -> Any:
        expect(isinstance(saved, dict), path, "is not a record")
        for name in fields:
            expect(name in saved, f"{path}.{name}", "is missing")
        built = build(
            **{held_as[n]: f.read(saved[n], sizes, f"{path}.{n}") for n, f in fields.items()}
        )
        if check is not None:
            check(built, sizes, path)
        return built

    return Field(
        lambda held: {n: f.write(getattr(held, held_as[n])) for n, f in fields.items()}, read
    )


def listed(field: Field) -> Field:
    """Any number of one kind of thing. Sizes that only they have may differ between them."""

    def read(saved: Any, sizes: Sizes, path: str) -> Any:
        expect(isinstance(saved, list), path, "is not a list")
        return [field.read(item, dict(sizes), f"{path}.{at}") for at, item in enumerate(saved)]

    return Field(lambda held: [field.write(item) for item in held], read)
