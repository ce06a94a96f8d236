"""Reading the coordinates that an extension is to follow."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Array, dense
from .._core.space import FAR
from .rows import column_names, is_dask, read_finite

_SAMPLE_VALUES = 1000  # the types of this many values tell labels from coordinates
_NOT_LABELS = (
    "y must hold the coordinates of each row, such as t-SNE or UMAP gave. To have them made, pass "
    "an embedder; to predict classes, put a classifier after the extension."
)


def read_targets(y: Any, n_rows: int) -> Array:
    """The argument y as float64 of shape (n_rows, d)."""
    if y is None:
        raise ValueError(
            "Without an embedder, KernelExtension requires y to be passed, but the target y is "
            "None. Pass the coordinates to follow, as in fit(X, Y)."
        )
    y = y.compute() if is_dask(y) else y
    if (kind := _kind_of_labels(y)) is not None:
        raise ValueError(f"y looks like class labels: it holds {kind}. {_NOT_LABELS}")
    return read_coordinates(y, n_rows, "y")


def read_coordinates(given: Any, n_rows: int, name: str) -> Array:
    if not hasattr(given, "columns") and not sparse.issparse(given):
        given = np.asanyarray(given)
        given = given[:, None] if given.ndim == 1 else given
        if given.ndim != 2:
            raise ValueError(f"{name} must have a row for each row of X; got shape {given.shape}.")
    if given.shape[0] != n_rows:
        raise ValueError(f"{name} has {given.shape[0]} rows, but X has {n_rows}.")
    coordinates = dense(read_finite(given, name)).astype(np.float64)
    size = np.abs(coordinates).max()
    if size and not 1 / FAR < size < FAR:
        raise ValueError(
            f"The largest coordinate in {name} is {size:.3g}, which is not between {1 / FAR:g} "
            f"and {FAR:g}. Scale it."
        )
    return coordinates


def _kind_of_labels(y: Any) -> str | None:
    """What makes y a column of classes, if it is one."""
    if sparse.issparse(y):
        return None
    types = getattr(y, "dtypes", None) if column_names(y) else [getattr(y, "dtype", None)]
    if types is None or hasattr(y, "type"):  # pyarrow's table, or its column
        types = y.schema.types if hasattr(y, "schema") else [y.type]
    if any(str(kind).lower().startswith(("categor", "enum", "dictionary")) for kind in types):
        return "categories"
    values = np.asarray(y)
    is_one_column = values.ndim == 1 or values.shape[1:] == (1,)
    sample = values.ravel()[:_SAMPLE_VALUES].tolist()
    if any(isinstance(value, str | bytes) for value in sample):
        return "strings"
    if is_one_column and sample and all(isinstance(value, int | np.integer) for value in sample):
        return "one column of integers (if they are a coordinate, convert them to float)"
    return None
