"""The choice between the exact searches, and running one on threads."""

from typing import Protocol

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, take_rows
from .._core.metric import Metric
from .._core.runner import Runner, shared_blocks
from .any_metric import MetricIndex
from .products import ProductIndex
from .tree import TREE_FEATURES, TreeIndex


class Index(Protocol):
    points: Matrix
    block_rows: int

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        """Squared distances and indices of the k nearest points, nearest first."""


def make_index(
    points: Matrix, metric: Metric | None = None, run: Runner | None = None, turned: bool = False
) -> Index:
    if suits_tree(points, metric):
        return TreeIndex(points, run, turned)
    return ProductIndex(points) if metric is None else MetricIndex(points, metric)


def suits_tree(points: Matrix, metric: Metric | None) -> bool:
    return metric is None and not sparse.issparse(points) and points.shape[1] <= TREE_FEATURES


def query_all(
    index: Index, queries: Matrix, k: int, run: Runner, rows: Array | None = None
) -> tuple[Array, Array]:
    """`Index.query` for all the queries, or for these ``rows`` of them, block by block."""
    n_queries = queries.shape[0] if rows is None else len(rows)
    squared, indices = np.empty((n_queries, k)), np.empty((n_queries, k), np.int32)

    def search(block: slice) -> None:
        chosen = queries[block] if rows is None else take_rows(queries, rows[block])
        squared[block], indices[block] = index.query(chosen, k)

    run.each(search, shared_blocks(n_queries, index.block_rows))
    return squared, indices
