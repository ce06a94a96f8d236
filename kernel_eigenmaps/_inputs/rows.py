"""Reading the user's data, whatever its form, without changing or needlessly copying it."""

import os
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._core.arrays import Array, Matrix, output_dtype
from .._core.finite import require_finite


class NotDataError(TypeError, ValueError):
    """X is not data at all. Callers may catch either base class."""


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
    if sparse.issparse(X) and X.ndim == 2 and all(X.shape) and _is_real(X):
        return _canonical(X)
    refuse_holders(X, name)
    if is_dask(X):
        raise TypeError(
            f"{name} is a Dask collection. Only fit and transform of KernelEigenmap, KernelTSNE "
            "and KernelExtension take one, as a Dask array; for anything else, compute a part "
            "that fits in memory."
        )
    if hasattr(X, "columns") and not _is_sparse_frame(X, name):
        X = _read_frame(X, name)
    elif not sparse.issparse(X) and not hasattr(X, "sparse"):
        X = _refuse_text(np.asarray(X), name)
    X = check_array(
        X, accept_sparse=True, dtype=None if _is_real(X) else np.float64, ensure_all_finite=False
    )
    return _canonical(X) if sparse.issparse(X) else X


def refuse_holders(X: Any, name: str) -> None:
    """Refuse what holds the data, or says where it is, and is not the data itself."""
    if isinstance(X, str | bytes | os.PathLike):
        raise NotDataError(
            f"{name} is the text or path {str(X)[:80]!r}, and not a table of numbers. Read the "
            "file first, as with pandas.read_csv or numpy.load."
        )
    if hasattr(type(X), "obsm"):
        raise NotDataError(
            f"{name} is an AnnData. Pass one of its matrices, such as adata.obsm['X_pca'], "
            "adata.X, or as a graph adata.obsp['connectivities']. ReferenceMap takes it whole."
        )


def refuse_condensed(X: Any, name: str) -> None:
    """Refuse a table of pairs in SciPy's condensed form, as ``pdist`` gives it."""
    is_list_of_numbers = isinstance(X, list | tuple) and len(X) and np.isscalar(X[0])
    if getattr(X, "ndim", None) == 1 or is_list_of_numbers:
        raise ValueError(
            f"{name} must be a 2-D table of pairs; got a vector. If it comes from pdist, pass "
            f"scipy.spatial.distance.squareform({name}). Reshape your data with "
            f"{name}.reshape(1, -1) if it is a single new row."
        )


def _canonical(X: Matrix) -> Matrix:
    """A CSR copy with sorted indices, and without repeated entries or zeros."""
    # Convert before summing repeated entries, or small integers would wrap around.
    dtype = X.dtype if X.dtype.kind == "f" else output_dtype(X)
    X = X if X.format == "csr" else X.astype(dtype, copy=False).tocsr()
    X = sparse.csr_array((X.data.astype(dtype), X.indices.copy(), X.indptr.copy()), X.shape)
    X.sum_duplicates()
    if not X.data.all():
        X.eliminate_zeros()
    return X


def read_finite(X: Any, name: str = "X") -> Matrix:
    matrix = read_matrix(X, name)
    require_finite(matrix, name, column_names(X))
    return matrix


def column_names(X: Any) -> list[Any] | None:
    """The labels of a pandas or polars frame, or of a pyarrow table; None for anything else."""
    if not hasattr(X, "columns"):
        return None
    return list(X.column_names if hasattr(type(X), "column_names") else X.columns)


def _is_sparse_frame(frame: Any, name: str) -> bool:
    """Whether this is a pandas frame of sparse columns in which a gap means zero."""
    if not hasattr(frame, "iloc") or not frame.shape[1]:
        return False
    fills = [getattr(dtype, "fill_value", None) for dtype in frame.dtypes]
    for position, fill in enumerate(fills):
        if isinstance(fill, float) and np.isnan(fill):
            column = frame.iloc[:, position].array
            if column.npoints < len(column):
                raise ValueError(
                    f"Column {frame.columns[position]!r} of {name} is sparse with fill value NaN, "
                    f"so its gaps are missing values. If they mean zero, pass "
                    f"{name}.fillna(0); otherwise impute them."
                )
    return all(isinstance(fill, Real | np.bool_) and fill == 0 for fill in fills)


def _is_real(X: Any) -> bool:
    return getattr(getattr(X, "dtype", None), "kind", "O") in "biuf"


def _read_frame(frame: Any, name: str) -> Array:
    """Read a frame or table by columns: as a whole, dates would pass for numbers."""
    columns = []
    for position, label in enumerate(column_names(frame) or []):
        column = (
            frame.iloc[:, position] if hasattr(frame, "iloc") else _column(frame, position, label)
        )
        values = np.asarray(column)
        if values.dtype.kind == "O":
            missing = np.asarray(column.isna() if hasattr(column, "isna") else column.is_null())
            values = np.where(missing, np.nan, values)
            if all(map(_is_number, values)):
                values = values.astype(np.float64)
        if not _is_real(values) or values.ndim != 1:
            raise ValueError(
                f"Column {label!r} of {name} is not numeric: it has dtype {_dtype_of(column)}. "
                "Drop it, or encode it as numbers."
            )
        columns.append(values)
    return np.column_stack(columns) if columns else np.empty((len(frame), 0))


def _column(table: Any, position: int, label: Any) -> Any:
    return table.column(position) if hasattr(table, "column") else table[label]


def _dtype_of(column: Any) -> Any:
    return column.dtype if hasattr(column, "dtype") else column.type


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) or hasattr(value, "as_integer_ratio")


def _refuse_text(X: Array, name: str) -> Array:
    """Refuse text and dates, which NumPy would read as numbers if it could."""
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
    """Whether the text is a number. One string in a list turns the list's numbers into text too."""
    try:
        float(text)
    except ValueError:
        return False
    return True
