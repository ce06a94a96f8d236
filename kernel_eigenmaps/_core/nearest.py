"""Exact nearest neighbours: a k-d tree for few features, blocked products for many."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from .arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    dense,
    paired_squared_distances,
    row_blocks,
    squared_norms,
    values_per_row,
)
from .runner import Runner, shared_blocks

_THIN_FEATURES, _THIN_SAMPLE, _THIN_DIMENSION = 32, 1024, 3.5
_SPARE = 3  # candidates beyond k, in case rounding has misordered the last few
_TRUSTED = 2000  # a squared distance this many rounding errors long is ranked reliably


class Index(Protocol):
    points: Matrix
    block_rows: int

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        """Squared distances and indices of the k nearest points, nearest first."""


def suits_tree(points: Matrix) -> bool:
    """A tree pays in few dimensions, or in a moderate number if the points form a thin sheet."""
    n_points, n_dims = points.shape
    if sparse.issparse(points):
        return False
    if n_dims <= 3 or 2 * n_dims < np.log2(n_points):
        return True
    if n_dims > _THIN_FEATURES or n_points < 2 * _THIN_SAMPLE:
        return False
    return local_dimension(points[:: n_points // _THIN_SAMPLE], 4) < _THIN_DIMENSION


def local_dimension(points: Array, k: int) -> float:
    """In n dimensions, 4k neighbours reach 4^(1/n) times as far as k do."""
    squared = TreeIndex(points).query(points[::4], 4 * k + 1)[0].clip(1e-200)
    growth = np.log(squared[:, 4 * k] / squared[:, k]).mean()
    return float(2 * np.log(4) / max(growth, 1e-9))


def make_index(points: Matrix) -> Index:
    return TreeIndex(points) if suits_tree(points) else BruteIndex(points)


def query_all(index: Index, queries: Matrix, k: int, run: Runner) -> tuple[Array, Array]:
    n_queries = queries.shape[0]
    squared, indices = np.empty((n_queries, k)), np.empty((n_queries, k), np.int32)

    def search(block: slice) -> None:
        squared[block], indices[block] = index.query(queries[block], k)

    run.each(search, shared_blocks(n_queries, index.block_rows))
    return squared, indices


class TreeIndex:
    block_rows = 2**15  # long calls, for threads hand the interpreter over between them

    def __init__(self, points: Array) -> None:
        self.points = points
        careful = points.shape[1] > 3  # slower to build, and quicker to search with many features
        self.tree = cKDTree(points, balanced_tree=careful, compact_nodes=careful)

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        distances, indices = self.tree.query(dense(queries), k)
        return np.square(distances).reshape(-1, k), indices.reshape(-1, k)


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


def smallest(scores: Array, k: int) -> Array:
    """Columns of the k smallest scores of each row, in no order.

    A wide row is first cut down by a threshold. The kth smallest of the minima of groups of
    columns has at least k scores at or below it, and seldom many more; and an elementwise
    minimum and a comparison cost a fraction of a partial sort.
    """
    n_rows, n_columns = scores.shape
    n_groups = min(n_columns // 4, max(8 * k, 128))
    if k >= n_columns:
        return np.tile(np.arange(n_columns), (n_rows, 1))
    if n_groups < max(4 * k, 32):
        return np.argpartition(scores, k - 1, axis=1)[:, :k]
    groups = scores[:, : n_columns - n_columns % n_groups].reshape(n_rows, -1, n_groups)
    thresholds = np.partition(groups.min(axis=1), k - 1, axis=1)[:, k - 1, None]
    passed = np.flatnonzero(scores <= thresholds)
    starts = np.searchsorted(passed, n_columns * np.arange(n_rows + 1))
    slots = starts[:-1, None] + np.arange(np.diff(starts).max())
    candidates = passed.take(slots, mode="clip")
    padded = np.where(slots < starts[1:, None], scores.ravel().take(candidates), np.inf)
    best = np.argsort(padded, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(candidates, best, 1) % n_columns
