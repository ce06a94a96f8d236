"""Reading the user's data, whatever its form, without changing or needlessly copying it."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ._core.arrays import CACHE_VALUES, Array, Matrix, entry_rows, row_blocks, values_per_row
from ._core.rows import Rows


def is_dask(X: Any) -> bool:
    return hasattr(X, "__dask_graph__") and type(X).__module__.startswith("dask")


def read_matrix(X: Any, name: str = "X") -> Matrix:
    """X as a numeric 2-D array or canonical CSR array, not yet checked for NaN.

    A numeric array, and so a memory map, is passed on as it is, to be converted by blocks.
    """
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(output_dtype(X)), np.nan)
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.size and X.dtype.kind in "biuf":
        return np.asarray(X)
    if is_dask(X):
        raise TypeError(
            f"{name} is a Dask collection. Only KernelEigenmap's fit and transform take one, as "
            "a Dask array; for anything else, compute a part that fits in memory."
        )
    if hasattr(X, "columns") and not hasattr(X, "sparse"):
        X = _read_frame(X, name)
    elif not sparse.issparse(X) and not hasattr(X, "sparse"):
        X = _refuse_text(np.asarray(X), name)
    X = check_array(
        X, accept_sparse=True, dtype=None if _is_real(X) else np.float64, ensure_all_finite=False
    )
    if not sparse.issparse(X):
        return X
    # Convert before summing repeated entries, or small integers would wrap around.
    X = sparse.csr_array(X.astype(output_dtype(X), copy=True) if X.dtype.kind != "f" else X.copy())
    X.sum_duplicates()
    X.eliminate_zeros()
    return X


def read_finite(X: Any, name: str = "X") -> Matrix:
    matrix = read_matrix(X, name)
    require_finite(matrix, name, getattr(X, "columns", None))
    return matrix


def output_dtype(X: Matrix) -> type[np.floating[Any]]:
    return np.float32 if X.dtype.kind == "f" and X.dtype.itemsize == 4 else np.float64


def is_finite(X: Matrix) -> bool:
    return X.dtype.kind != "f" or bool(np.isfinite(X.data if sparse.issparse(X) else X).all())


def require_finite(X: Matrix, name: str = "X", columns: Any = None, first_row: int = 0) -> None:
    for block in row_blocks(X.shape[0], 8 * CACHE_VALUES // values_per_row(X)):
        part = X[block]
        if is_finite(part):
            continue
        if sparse.issparse(part):
            at = np.isfinite(part.data).argmin()
            row, column = entry_rows(part)[at], part.indices[at]
        else:
            row, column = np.argwhere(~np.isfinite(part))[0]
        found = "NaN (a missing value)" if np.isnan(part[row, column]) else "infinity"
        label = column if columns is None else repr(list(columns)[column])
        raise ValueError(
            f"{name} contains {found}, first at row {first_row + block.start + row}, "
            f"column {label}. Remove or impute such values."
        )


def require_rows(rows: Rows, n_components: int | None = None, copies_count: bool = False) -> None:
    """Refuse data too small for a graph, or for so many coordinates."""
    n_samples, n_vertices = len(rows.vertex), len(rows.source if copies_count else rows.distinct)
    needed = 2 if n_components is None else n_components + 1
    purpose = "A graph" if n_components is None else f"n_components={n_components}"
    if n_samples < needed:
        raise ValueError(f"{purpose} needs at least {needed} rows; got n_samples = {n_samples}.")
    if n_vertices == 1:
        sense = " in direction (metric='cosine')" if rows.space.cosine else ""
        raise ValueError(
            f"All {n_samples} rows of X are equal{sense}; {needed} distinct rows are needed."
        )
    if n_vertices < needed:
        raise ValueError(
            f"{purpose} needs at least {needed} distinct rows; X has {n_vertices}, so the limit "
            f"is n_components={n_vertices - 1}."
        )


def _is_real(X: Any) -> bool:
    return getattr(getattr(X, "dtype", None), "kind", "O") in "biuf"


def _read_frame(frame: Any, name: str) -> Array:
    """Read a pandas or polars frame by columns: as a whole, dates would pass for numbers."""
    columns = []
    for position, label in enumerate(frame.columns):
        column = frame.iloc[:, position] if hasattr(frame, "iloc") else frame[label]
        values = np.asarray(column)
        if values.dtype.kind == "O":
            missing = np.asarray(column.isna() if hasattr(column, "isna") else column.is_null())
            values = np.where(missing, np.nan, values)
            if all(map(_is_number, values)):
                values = values.astype(np.float64)
        if not _is_real(values) or values.ndim != 1:
            raise ValueError(
                f"Column {label!r} of {name} is not numeric: it has dtype {column.dtype}. "
                "Drop it, or encode it as numbers."
            )
        columns.append(values)
    return np.column_stack(columns) if columns else np.empty((len(frame), 0))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) or hasattr(value, "as_integer_ratio")


def _refuse_text(X: Array, name: str) -> Array:
    """NumPy would read the text "1" and a date as numbers."""
    if X.dtype.kind in "OSUmM" and X.ndim == 2:
        for (row, column), value in np.ndenumerate(X):
            is_text = isinstance(value, str | bytes) and not (
                X.dtype.kind in "SU" and _parses(value)
            )
            if is_text or hasattr(value, "isoformat") or X.dtype.kind in "mM":
                raise ValueError(
                    f"{name} must hold numbers, not strings or dates; got {value!r} at "
                    f"row {row}, column {column}."
                )
        if X.dtype.kind != "O":
            raise ValueError(f"{name} must hold numbers; got strings (dtype {X.dtype}).")
    return X


def _parses(text: str | bytes) -> bool:
    """One string in a list turns its numbers into strings too, and they are not the cause."""
    try:
        float(text)
    except ValueError:
        return False
    return True
