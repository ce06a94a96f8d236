"""The choice between the exact searches, and running one on threads."""

from typing import Protocol

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, take_rows
from .._core.metric import Metric
from .._core.runner import Runner, shared_blocks
from .any_metric import MetricIndex
from .postings import PostingsIndex
from .products import ProductIndex
from .reduced import ReducedIndex, norm_of
from .sets import SetIndex
from .tree import TREE_FEATURES, TreeIndex


class Index(Protocol):
    points: Matrix

    @property
    def block_rows(self) -> int:
        """How many queries to pass at a time."""

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        """Squared distances and indices of the k nearest points, nearest first."""


def make_index(
    points: Matrix, metric: Metric | None = None, run: Runner | None = None, turned: bool = False
) -> Index:
    """The quickest exact search. No metric means the Euclidean distance."""
    if metric is None:
        if sparse.issparse(points):
            return PostingsIndex(points)
        return TreeIndex(points, run, turned) if suits_tree(points) else ProductIndex(points)
    if divisor := metric.divisor_among(points):
        return SetIndex(points, metric, divisor)
    if p := norm_of(points, metric):
        return ReducedIndex(points, metric, p, run)
    return MetricIndex(points, metric)


def suits_tree(points: Matrix) -> bool:
    return not sparse.issparse(points) and points.shape[1] <= TREE_FEATURES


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
