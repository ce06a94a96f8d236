"""Finding NaN and infinity block by block, and saying where they are."""

from typing import Any

import numpy as np
from scipy import sparse

from .arrays import CACHE_VALUES, Matrix, entry_rows, row_blocks, values_per_row


def is_finite(X: Matrix) -> bool:
    return X.dtype.kind != "f" or bool(np.isfinite(X.data if sparse.issparse(X) else X).all())


def require_finite(X: Matrix, name: str = "X", columns: Any = None, first_row: int = 0) -> None:
    if (sparse.issparse(X) or X.shape[0] == 1) and is_finite(X):
        return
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
