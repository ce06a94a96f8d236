"""Reading a value for each row, such as a class label, from a list, an array or a column."""

import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core.arrays import Array

MISSING = -1  # the code of a row without a class


@dataclass(frozen=True)
class Column:
    values: Array  # (n,)
    missing: Array  # (n,) true for None, NaN and their like
    kind: str  # "integer", "real", or "label" for anything else
    categories: list[Any] | None  # in their own order, if the column has one
    name: str | None

    @classmethod
    def of(cls, given: Any, name: str, n_rows: int) -> "Column":
        # As objects, or a list's NaN would become the text "nan".
        values = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
        values = values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values
        if values.shape != (n_rows,):
            raise ValueError(
                f"{name} must have one value for each of the {n_rows} rows; got shape "
                f"{values.shape}."
            )
        if values.dtype.kind == "O":
            missing = np.array([_is_missing(value) for value in values], bool)
        else:
            missing = values != values
        if isinstance(given, np.ma.MaskedArray):
            missing |= np.ma.getmaskarray(given).ravel()
        categories = getattr(getattr(given, "dtype", None), "categories", None)
        if categories is not None:  # polars keeps no order here
            categories = list(categories) if hasattr(categories, "tolist") else None
        kind = "label" if categories is not None else _kind(given, values[~missing])
        title = getattr(given, "name", None)
        return cls(values, missing, kind, categories, str(title) if title else None)

    @property
    def known(self) -> Array:
        return np.asarray(self.values[~self.missing])

    def classes(self) -> list[Any]:
        if self.categories is not None:
            return self.categories
        return in_order(set(self.known.tolist()))

    def codes(self, classes: list[Any]) -> Array:
        """The position of each row's class, or `MISSING`."""
        positions = {label: at for at, label in enumerate(classes)}
        codes = np.full(len(self.values), MISSING)
        codes[~self.missing] = [positions[label] for label in self.known.tolist()]
        return codes

    def numbers(self) -> Array:
        numbers = np.full(len(self.values), np.nan)
        numbers[~self.missing] = self.known
        return numbers


def read_classes(labels: Any, name: str, n_rows: int) -> tuple[list[Any], Array]:
    """The classes, and each row's position among them, or `MISSING`."""
    column = Column.of(labels, name, n_rows)
    if column.kind == "real" and (column.known.astype(float) % 1 != 0).any():
        raise ValueError(f"{name} must be classes, such as strings or integers; got fractions.")
    if column.missing.all():
        raise ValueError(f"{name} are all missing.")
    classes = column.classes()
    return classes, column.codes(classes)


def has_unlabelled_mark(classes: list[Any]) -> bool:
    """Whether -1 stands beside classes counted from 0, as scikit-learn marks rows without a class.

    The two classes -1 and 1 are real ones.
    """
    if not all(isinstance(label, Real) for label in classes):
        return False
    return min(classes, default=0) == -1 and set(classes) != {-1, 1}


def in_order(labels: set[Any]) -> list[Any]:
    """Numbers by value, and then text, in which "type 2" comes before "type 10"."""

    def key(label: Any) -> tuple[int, Any]:
        if isinstance(label, Real):
            return 0, label
        parts = re.split(r"(\d+)", str(label))
        return 1, [int(part) if at % 2 else part for at, part in enumerate(parts)]

    return sorted(sorted(labels, key=str), key=key)


def _is_missing(value: Any) -> bool:
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, Real) and value != value


def _kind(given: Any, known: Array) -> str:
    # A pandas column of integers with gaps reaches NumPy as floats.
    kind = getattr(getattr(given, "dtype", None), "kind", known.dtype.kind)
    if kind != "O":
        return {"i": "integer", "u": "integer", "f": "real"}.get(kind, "label")
    types = set(map(type, known))
    if bool in types or not all(issubclass(one, Real) for one in types):
        return "label"
    return "integer" if all(issubclass(one, Integral) for one in types) else "real"
