"""The choice between the exact searches, and running one on threads."""

from typing import Literal, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, take_rows
from .._core.metric import Metric
from .._core.runner import Runner, shared_blocks
from .any_metric import MetricIndex
from .cells import ScreenIndex
from .few import FewIndex
from .postings import PostingsIndex
from .reduced import ReducedIndex, norm_of
from .sets import SetIndex
from .tree import TREE_FEATURES, TreeIndex

Search: TypeAlias = Literal[
    "k-d tree",
    "screening in bytes",
    "inverted index",
    "bit sets",
    "reduction to a norm",
    "all distances",
]


_LEAST_TREE_CYCLES = 800  # what a query of a tree costs, however few its points


class Index(Protocol):
    points: Matrix

    @property
    def block_rows(self) -> int:
        """How many queries to pass at a time."""

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        """Squared distances and indices of the k nearest points, nearest first."""


def choose_search(points: Matrix, metric: Metric | None) -> Search:
    """The quickest exact search among these points. No metric means the Euclidean distance."""
    if metric is None and sparse.issparse(points):
        return "inverted index"
    if metric is None:
        return "k-d tree" if suits_tree(points) else "screening in bytes"
    if metric.divisor_among(points):
        return "bit sets"
    return "reduction to a norm" if norm_of(points, metric) else "all distances"


def make_index(
    points: Matrix, metric: Metric | None = None, run: Runner | None = None, turned: bool = False
) -> Index:
    search = choose_search(points, metric)
    if search == "k-d tree":
        return TreeIndex(points, run, turned)
    if metric is None:
        return PostingsIndex(points) if search == "inverted index" else ScreenIndex(points)
    if search == "bit sets":
        return SetIndex(points, metric)
    if search == "reduction to a norm":
        return ReducedIndex(points, metric, run)
    return MetricIndex(points, metric)


def index_for(points: Matrix, n_queries: int, k: int, run: Runner, turned: bool = False) -> Index:
    """The quickest Euclidean search for so many queries, with the time that it takes to build."""
    if FewIndex.suits(points, k):
        return FewIndex(points)
    if not suits_tree(points):
        return make_index(points, None, run)
    n_points, n_dims = points.shape
    saved = n_queries * (ScreenIndex.cycles(n_points, n_dims, k) - _LEAST_TREE_CYCLES)
    if saved < TreeIndex.cycles_to_build(n_points, n_dims, turned):
        return ScreenIndex(points, is_brief=True)
    return quicker_of(TreeIndex(points, run, turned), k)


def quicker_of(index: Index, k: int) -> Index:
    """The index itself; or a screen of its points, if it is a Euclidean tree that saves no time."""
    if not isinstance(index, TreeIndex) or index.p != 2:
        return index
    n_points, n_dims = index.points.shape
    is_quick = index.cycles(k) < ScreenIndex.cycles(n_points, n_dims, k)
    return index if is_quick else ScreenIndex(index.points)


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
