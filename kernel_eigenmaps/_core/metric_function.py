"""Trying a user's metric function on a few rows, to learn what it takes and what it gives."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from . import tables
from .arrays import Array, Matrix

_TRIAL_ROWS = 8  # the function is called on every pair of this many rows
_MOSTLY = 0.75  # the share of the pairs that must look like similarities


def takes_own_type(function: Callable[..., float], params: Mapping[str, Any], X: Matrix) -> bool:
    """Whether to give the function booleans or integers as they are, and not as floats.

    Booleans cannot be subtracted, and small integers wrap around. So a function that fails on
    them, or that gives another answer for floats, gets floats.
    """
    if X.dtype.kind == "f" or sparse.issparse(X):
        return False
    rows = trial_rows(X)
    own = _table_or_none(function, params, rows)
    if own is None or X.dtype in (bool, np.int64):
        return own is not None
    of_floats = _table_or_none(function, params, rows.astype(np.float64))
    return of_floats is None or np.allclose(own, of_floats, equal_nan=True)


def is_similarity(function: Callable[..., float], params: Mapping[str, Any], rows: Matrix) -> bool:
    """Whether the function mostly gives more for a row and itself than for two different rows."""
    table = tables.by_function(function, rows, rows, **params)
    own, n_rows = table.diagonal()[:, None], len(table)
    is_less, is_more = (table < own) & (own > 0), table > own
    return bool(
        n_rows > 2 and is_less.any() and is_less.sum() >= _MOSTLY * (is_less | is_more).sum()
    )


def trial_rows(X: Matrix) -> Matrix:
    return X[:: -(-X.shape[0] // _TRIAL_ROWS)]


def in_type_if_exact(rows: Array, dtype: Any) -> Array:
    """The rows in the training rows' ``dtype``, if that changes no value.

    So a function that was fitted on booleans gets new rows of zeros and ones as booleans too.
    """
    with np.errstate(invalid="ignore"):
        converted = rows.astype(dtype, copy=False)
    return converted if np.array_equal(converted, rows) else rows


def _table_or_none(
    function: Callable[..., float], params: Mapping[str, Any], rows: Array
) -> Array | None:
    try:
        with np.errstate(all="ignore"):
            return tables.by_function(function, rows, rows, **params)
    except Exception:  # whatever is wrong with it will show again in the fit
        return None
