"""Exact nearest neighbours: a k-d tree for few features, blocked products for many."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    dense,
    paired_squared_distances,
    row_blocks,
    squared_norms,
)
from .runner import Runner

TREE_OPTIONS = {"leafsize": 16, "balanced_tree": False, "compact_nodes": False}
_SPARE = 3  # candidates beyond k, in case rounding has misordered the last few
_TRUSTED = 2000  # a squared distance this many rounding errors long is ranked reliably
_GROUP = 16


class Index(Protocol):
    points: Matrix
    block_rows: int

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        """Squared distances and indices of the k nearest points, nearest first."""


def suits_tree(points: Matrix) -> bool:
    n_points, n_dims = points.shape
    return not sparse.issparse(points) and (n_dims <= 3 or 2 * n_dims < np.log2(n_points))


def make_index(points: Matrix) -> Index:
    return TreeIndex(points) if suits_tree(points) else BruteIndex(points)


def query_all(index: Index, queries: Matrix, k: int, run: Runner) -> tuple[Array, Array]:
    n_queries = queries.shape[0]
    squared, indices = np.empty((n_queries, k)), np.empty((n_queries, k), np.int32)

    def search(block: slice) -> None:
        squared[block], indices[block] = index.query(queries[block], k)

    run.each(search, row_blocks(n_queries, index.block_rows))
    return squared, indices


class TreeIndex:
    block_rows = 8192

    def __init__(self, points: Array) -> None:
        self.points = points
        self.tree = KDTree(points, **TREE_OPTIONS)

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        distances, indices = self.tree.query(dense(queries), k)
        return np.square(distances).reshape(-1, k), indices.reshape(-1, k)


class BruteIndex:
    """Shortlist by a float32 product, then measure the shortlist in float64.

    The product's rounding grows with the distance from the origin. Queries whose neighbours
    are too close to rank through it are repeated in float64, and then by subtraction.
    """

    def __init__(self, points: Matrix) -> None:
        self.points = points
        self.block_rows = int(np.clip(2**24 // points.shape[0], 32, 1024))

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
        size = CACHE_VALUES // (2 * listed.shape[1] * queries.shape[1])
        for block in row_blocks(len(listed), size):
            offsets = self.points.take(listed[block], axis=0).astype(np.float64, copy=False)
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


def smallest(scores: Array, k: int) -> Array:
    """Columns of the k smallest scores of each row, in no order.

    A wide row is first cut down: its k smallest lie in the k groups of columns with the
    smallest minima, and an elementwise minimum costs a tenth of a partial sort.
    """
    n_rows, n_columns = scores.shape
    n_groups = n_columns // _GROUP
    if k >= n_columns:
        return np.tile(np.arange(n_columns), (n_rows, 1))
    if n_groups < 4 * k:
        return np.argpartition(scores, k - 1, axis=1)[:, :k]
    grouped = n_groups * _GROUP
    minima = scores[:, :grouped].reshape(n_rows, _GROUP, n_groups).min(axis=1)
    members = smallest(minima, k)[:, None, :] + np.arange(0, grouped, n_groups)[:, None]
    columns = members.reshape(n_rows, -1)
    if grouped < n_columns:
        columns = np.hstack([columns, np.tile(np.arange(grouped, n_columns), (n_rows, 1))])
    candidates = scores.ravel().take(columns + n_columns * np.arange(n_rows)[:, None])
    return np.take_along_axis(columns, np.argpartition(candidates, k - 1, axis=1)[:, :k], 1)
