"""Exact nearest neighbours under any metric: by scikit-learn's trees, or among all distances."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.neighbors import BallTree, KDTree

from .._core.arrays import Array, Matrix, dense, entry_rows
from .._core.metric import MANHATTAN_NAMES, Metric, calling_sklearn

# A tree needs the triangle inequality, which a function or a name such as "dice" need not keep.
_TREE_NAMES = (*MANHATTAN_NAMES, "chebyshev", "haversine", "l2", "minkowski")
_TREE_FEATURES, _TREE_POINTS = 10, 500
_BLOCK_DISTANCES = 2**20


class MetricIndex:
    """Where a sparse table knows fewer than k distances, the rest are infinite."""

    def __init__(self, points: Matrix, metric: Metric) -> None:
        self.points, self.metric = points, metric
        self._prepared = metric.prepared(points)
        width = max(points.shape[0], 0 if metric.table is None else metric.table.shape[1])
        is_light = self._tree is not None or not metric.knows_all_pairs
        self.block_rows = 4096 if is_light else int(np.clip(_BLOCK_DISTANCES // width, 8, 1024))

    def table(self, queries: Matrix) -> Matrix:
        return self.metric.distances(queries, self._prepared)

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        if self._tree is not None:
            with calling_sklearn():
                lengths, indices = self._tree.query(dense(queries).astype(np.float64), k)
            return np.square(lengths), indices
        table = self.table(queries)
        if sparse.issparse(table):
            entries = entry_rows(table), table.indices, table.data
        else:
            entries = _within(table, np.partition(table, k - 1, axis=1)[:, k - 1, None])
        lengths, indices = _nearest_entries(*entries, table.shape[0], k)
        return np.square(lengths), indices

    def within(self, queries: Matrix, radius: float) -> tuple[Array, Array, Array]:
        """The query, the point and the distance of each pair within the radius."""
        if self._tree is not None:
            with calling_sklearn():
                found, lengths = self._tree.query_radius(dense(queries), radius, True)
            rows = np.repeat(np.arange(len(found)), [len(row) for row in found])
            return rows, np.concatenate(found), np.concatenate(lengths)
        table = self.table(queries)
        if not sparse.issparse(table):
            return _within(table, radius)
        inside = table.data <= radius
        return entry_rows(table)[inside], table.indices[inside], table.data[inside].astype(float)

    @cached_property
    def _tree(self) -> Any:
        name, params, points = self.metric.name, self.metric.params, self._prepared
        if (
            name not in _TREE_NAMES
            or set(params) - {"p"}
            or params.get("p", 2) < 1
            or sparse.issparse(points)
            or points.shape[1] > _TREE_FEATURES
            or points.shape[0] < _TREE_POINTS
        ):
            return None
        params = {"p": 2, **params} if name == "minkowski" else {}
        with calling_sklearn():
            return (BallTree if name == "haversine" else KDTree)(points, metric=name, **params)


def _within(table: Array, bounds: Array | float) -> tuple[Array, Array, Array]:
    rows, columns = np.nonzero(table <= bounds)
    return rows, columns, table[rows, columns]


def _nearest_entries(
    rows: Array, columns: Array, lengths: Array, n_rows: int, k: int
) -> tuple[Array, Array]:
    """Each row's k shortest entries. Of equal ones the first wins, whatever the other rows are."""
    order = np.lexsort((lengths, rows))
    counts = np.bincount(rows, minlength=n_rows)
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    kept, ranks = order[ranks < k], ranks[ranks < k]
    nearest, indices = np.full((n_rows, k), np.inf), np.zeros((n_rows, k), np.intp)
    nearest[rows[kept], ranks], indices[rows[kept], ranks] = lengths[kept], columns[kept]
    return nearest, indices
