"""Exact nearest neighbours among rows of many features, by blocked matrix products."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._core.arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    dense,
    paired_squared_distances,
    row_blocks,
    squared_norms,
    values_per_row,
)
from .selection import smallest

_SPARE = 3  # candidates beyond k, in case rounding has misordered the last few
_TRUSTED = 2000  # a squared distance this many rounding errors long is ranked reliably


class BruteIndex:
    """Shortlist by a float32 product, then measure the shortlist by subtraction.

    The product's rounding grows with the distance from the origin. Queries whose neighbours
    are too close to rank through it are repeated in float64, and then without a product.
    """

    def __init__(self, points: Matrix, precision: Any = np.float64) -> None:
        self.points, self._precision = points, precision
        longest = max(points.shape[0], 8 * values_per_row(points))
        self.block_rows = int(np.clip(2**25 // longest, 32, 512))

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        is_sparse = sparse.issparse(self.points)
        queries = sparse.csr_array(queries) if is_sparse else dense(queries)
        n_listed = min(k + _SPARE, self.points.shape[0])
        squared = np.empty((queries.shape[0], n_listed))
        indices = np.empty(squared.shape, np.intp)
        lengths = squared_norms(queries)
        pending = np.arange(queries.shape[0])
        ladder = [(self._single, 2.0**-23), (self._double, 2.0**-52), (self._subtracted, 0.0)]
        for scores, rounding in ladder[1:2] if is_sparse else ladder:
            rows = queries if len(pending) == len(lengths) else queries[pending]
            listed = np.sort(smallest(scores(rows), n_listed), axis=1)
            indices[pending], squared[pending] = listed, self._measure(rows, listed)
            reach = squared[pending].max(axis=1)
            pending = pending[reach < _TRUSTED * rounding * lengths[pending]]
            if not len(pending):
                break
        order = np.argsort(squared, axis=1, kind="stable")[:, :k]
        return np.take_along_axis(squared, order, 1), np.take_along_axis(indices, order, 1)

    def _measure(self, queries: Matrix, listed: Array) -> Array:
        if sparse.issparse(queries):
            rows = np.repeat(np.arange(len(listed)), listed.shape[1])
            squared = paired_squared_distances(queries, rows, self.points, listed.ravel())
            return squared.reshape(listed.shape)
        squared = np.empty(listed.shape)
        size = 4 * CACHE_VALUES // (listed.shape[1] * queries.shape[1])
        for block in row_blocks(len(listed), size):
            offsets = self.points.take(listed[block], axis=0).astype(self._precision, copy=False)
            offsets -= queries[block, None, :]
            squared[block] = squared_norms(offsets)
        return squared

    def _single(self, queries: Array) -> Array:
        return _scores(queries.astype(np.float32), *self._single_points)

    def _double(self, queries: Matrix) -> Array:
        return _scores(queries.astype(np.float64), *self._double_points)

    def _subtracted(self, queries: Array) -> Array:
        return np.asarray(cdist(queries, self.points, "sqeuclidean"))

    @cached_property
    def _single_points(self) -> tuple[Matrix, Array]:
        return _transposed(self.points.astype(np.float32, copy=False))

    @cached_property
    def _double_points(self) -> tuple[Matrix, Array]:
        return _transposed(self.points.astype(np.float64, copy=False))


def _transposed(points: Matrix) -> tuple[Matrix, Array]:
    return points.T.tocsr() if sparse.issparse(points) else points.T, squared_norms(points)


def _scores(queries: Matrix, transposed: Matrix, lengths: Array) -> Array:
    """Squared distances less the query's own squared length, which ranks nothing."""
    scores = dense((queries * -2) @ transposed)
    scores += lengths
    return scores
