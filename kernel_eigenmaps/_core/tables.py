"""Tables of all the distances from some rows to others, for what SciPy's ``cdist`` cannot do.

They have the values of scikit-learn's ``pairwise_distances``. That function's input checks swap the
process's warning filters, so threads would have to take turns at it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import DistanceMetric

from .._loops import set_distances
from .arrays import (
    TINY,
    Array,
    Matrix,
    dense,
    largest_magnitudes,
    reduce_rows,
    row_blocks,
    scale_rows,
    squared_distances,
    unit_rows,
    with_narrow_indices,
)

_TILE_VALUES = 2**19  # sparse rows are made dense in tiles of this many values
_FAR_OFFSET = 100  # values are far from zero if their offset is over this many times their range


def by_function(
    function: Callable[..., float], queries: Matrix, points: Matrix, /, **params: Any
) -> Array:
    """A dense row reaches the function as a vector, and a sparse one as a matrix of one row."""

    def listed(X: Matrix) -> list[Matrix]:
        return [X[[at]] for at in range(X.shape[0])] if sparse.issparse(X) else list(X)

    table, others = np.empty((queries.shape[0], points.shape[0])), listed(points)
    for row, query in zip(table, listed(queries), strict=True):
        for column, other in enumerate(others):
            row[column] = function(query, other, **params)
    return table


def by_scipy(name: str, queries: Matrix, points: Matrix, /, **params: Any) -> Array:
    return in_dense_tiles(lambda one, other: cdist(one, other, name, **params), queries, points)


def by_sklearn(name: str, queries: Matrix, points: Matrix, /) -> Array:
    rows = with_narrow_indices(queries), with_narrow_indices(points)
    return np.asarray(DistanceMetric.get_metric(name).pairwise(*rows))


def in_dense_tiles(
    measure: Callable[[Array, Array], Array], queries: Matrix, points: Matrix
) -> Array:
    if not sparse.issparse(points):
        return measure(queries, points)
    table, size = np.empty((queries.shape[0], points.shape[0])), _TILE_VALUES // points.shape[1]
    for rows in row_blocks(queries.shape[0], size):
        askers = dense(queries[rows])
        for columns in row_blocks(points.shape[0], size):
            table[rows, columns] = measure(askers, dense(points[columns]))
    return table


def between_sets(queries: Matrix, points: Matrix, divisor: tuple[float, float, float]) -> Array:
    """The `set_distances` between rows of zeros and ones, which are given as floats."""
    both = np.add.outer(queries.sum(axis=1), points.sum(axis=1), dtype=np.float64)
    return set_distances(dense(queries @ points.T).astype(np.float64), both, divisor)


def standardized_rows(X: Matrix) -> Matrix:
    """The rows, scaled so that each would have length 1 without its own mean.

    Dense rows also have that mean subtracted. Sparse rows keep it, so that they stay sparse.
    """
    if not sparse.issparse(X):
        X = X.astype(np.float64)
        X /= largest_magnitudes(X).clip(1e-300)[:, None]
        X -= X.mean(axis=1, keepdims=True)
        return X / np.linalg.norm(X, axis=1, keepdims=True).clip(1e-300)
    X, counts = unit_rows(_without_far_offsets(X)), np.diff(X.indptr)
    means = reduce_rows(np.add, X.data, X.indptr, 0) / X.shape[1]
    squares = reduce_rows(np.add, np.square(X.data - means.repeat(counts)), X.indptr, 0)
    return scale_rows(X, (squares + (X.shape[1] - counts) * means**2).clip(TINY) ** -0.5)


def _without_far_offsets(X: Matrix) -> Matrix:
    """Subtract its least value from each sparse row that is full and far from zero.

    That changes no correlation, and keeps the products from losing the row's digits.
    """
    counts = np.diff(X.indptr)
    if counts.max(initial=0) < X.shape[1]:
        return X
    values = X.data.astype(np.float64)
    low, high = (reduce_rows(end, values, X.indptr, 0) for end in (np.minimum, np.maximum))
    is_far = (counts == X.shape[1]) & (np.abs(low) / _FAR_OFFSET > high - low)
    if not is_far.any():
        return X
    return sparse.csr_array((values - (low * is_far).repeat(counts), X.indices, X.indptr), X.shape)


def correlation(queries: Matrix, points: Matrix) -> Array:
    """The correlation distances between rows that `standardized_rows` has prepared."""
    products = dense(queries @ points.T)
    if sparse.issparse(points):
        products -= np.outer(queries.sum(axis=1), points.sum(axis=1) / points.shape[1])
    return np.asarray(1 - products)


def l2(queries: Matrix, points: Matrix, /, squared: bool = False) -> Array:
    if not sparse.issparse(points):
        offsets = _far_offsets(points)
        queries, points = queries - offsets, points - offsets
    table = squared_distances(queries, points)
    return table if squared else np.sqrt(table)


def nan_euclidean(
    queries: Array, points: Array, /, squared: bool = False, missing_values: float = np.nan
) -> Array:
    """The distance over the columns that both rows have, scaled up to all the columns.

    It is NaN for rows that have no column in common.
    """
    queries, points = (np.where(missing_values == X, np.nan, X) for X in (queries, points))
    offsets, gaps, others_gaps = _far_offsets(points), np.isnan(queries), np.isnan(points)
    queries, points = (
        np.where(gaps, 0, queries - offsets),
        np.where(others_gaps, 0, points - offsets),
    )
    table = squared_distances(queries, points)
    table -= np.square(queries) @ others_gaps.T
    table -= gaps @ np.square(points).T
    n_shared = (1.0 - gaps) @ (1.0 - others_gaps).T
    table = table.clip(0) / np.where(n_shared > 0, n_shared, np.nan) * points.shape[1]
    return np.asarray(table if squared else np.sqrt(table))


def _far_offsets(points: Array) -> Array:
    """What to subtract from each column so that products keep its digits; mostly zero."""
    low, high = np.fmin.reduce(points), np.fmax.reduce(points)
    return np.where(np.abs(low) > _FAR_OFFSET * (high - low), low, 0)
