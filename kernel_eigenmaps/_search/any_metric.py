"""Exact nearest neighbours under any metric: by scikit-learn's trees, or among all distances."""

import os
import threading
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.neighbors import BallTree, KDTree

from .._core.arrays import Array, Matrix, dense, doubles, entry_rows
from .._core.lazy import cached_property
from .._core.metric import MANHATTAN_NAMES, Metric
from .._loops import loops

# A tree needs the triangle inequality, which a function or a name such as "dice" need not keep.
_TREE_NAMES = (*MANHATTAN_NAMES, "chebyshev", "haversine", "l2", "minkowski")
# A tree pays only up to `_TREE_FEATURES` features, and from `_TREE_POINTS` points on.
_TREE_FEATURES, _TREE_POINTS = 10, 500
# The size of a block of distances; smaller saves memory, larger saves calls.
_BLOCK_DISTANCES = 2**19


class _Turn:
    """One thread at a time may use scikit-learn's trees, for they swap the warning filters."""

    lock = threading.Lock()

    @classmethod
    def renew(cls) -> None:
        cls.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Turn.renew)


class MetricIndex:
    """A search under any metric. Distances that a sparse table does not store are infinite."""

    def __init__(self, points: Matrix, metric: Metric) -> None:
        self.points, self.metric = points, metric

    @cached_property
    def block_rows(self) -> int:
        if self.uses_tree or not self.metric.knows_all_pairs:
            return 4096
        table = self.metric.table
        width = max(self.points.shape[0], 0 if table is None else table.shape[1])
        return int(np.clip(_BLOCK_DISTANCES // width, 8, 1024))

    @cached_property
    def uses_tree(self) -> bool:
        params, points = self.metric.params, self.points
        return bool(
            self.metric.name in _TREE_NAMES
            and not set(params) - {"p"}
            and params.get("p", 2) >= 1
            and not sparse.issparse(points)
            and points.shape[1] <= _TREE_FEATURES
            and points.shape[0] >= _TREE_POINTS
        )

    def table(self, queries: Matrix) -> Matrix:
        return self.metric.distances(queries, self._prepared)

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        if self.uses_tree:
            tree = self._tree
            with _Turn.lock:
                lengths, indices = tree.query(dense(queries).astype(np.float64), k)
            return np.square(lengths), indices
        table = self.table(queries)
        if sparse.issparse(table):
            lengths, indices = _nearest_entries(table, k)
        else:
            lengths, indices = nearest_columns(table, k)
        return np.square(lengths), indices

    def within(self, queries: Matrix, radius: float) -> tuple[Array, Array, Array]:
        """The query, the point and the distance of each pair within the radius."""
        if self.uses_tree:
            tree = self._tree
            with _Turn.lock:
                found, lengths = tree.query_radius(dense(queries), radius, True)
            rows = np.repeat(np.arange(len(found)), [len(row) for row in found])
            return rows, np.concatenate(found), np.concatenate(lengths)
        table = self.table(queries)
        if not sparse.issparse(table):
            rows, columns = np.nonzero(table <= radius)
            return rows, columns, table[rows, columns]
        inside = table.data <= radius
        return entry_rows(table)[inside], table.indices[inside], table.data[inside].astype(float)

    @cached_property
    def _prepared(self) -> Matrix:
        return self.metric.prepared(self.points)

    @cached_property
    def _tree(self) -> Any:
        name = self.metric.name
        params = {"p": 2, **self.metric.params} if name == "minkowski" else {}
        kind = BallTree if name == "haversine" else KDTree
        with _Turn.lock:
            return kind(self._prepared, metric=name, **params)


def nearest_columns(table: Array, k: int) -> tuple[Array, Array]:
    """Each row's k least entries. Of equal ones the first wins."""
    return loops.nearest_columns(doubles(table), k)


def _nearest_entries(table: Matrix, k: int) -> tuple[Array, Array]:
    """As `nearest_columns`, among the stored entries and in their order."""
    rows, columns, lengths, n_rows = entry_rows(table), table.indices, table.data, table.shape[0]
    order = np.lexsort((lengths, rows))
    counts = np.bincount(rows, minlength=n_rows)
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    kept, ranks = order[ranks < k], ranks[ranks < k]
    nearest, indices = np.full((n_rows, k), np.inf), np.zeros((n_rows, k), np.intp)
    nearest[rows[kept], ranks], indices[rows[kept], ranks] = lengths[kept], columns[kept]
    return nearest, indices
