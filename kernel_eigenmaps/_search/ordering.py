"""Numbering the vertices so that neighbours in space are neighbours in memory."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Matrix
from .._core.metric import Metric
from .._core.rows import Rows
from .._core.runner import Runner
from .index import Index, make_index
from .reduced import ReducedIndex
from .tree import TreeIndex

_REORDER_ABOVE = 2048  # this many rows stay in cache in any order


@dataclass(frozen=True)
class _OrderedRows(Rows):
    index: Index | None = None


def ordered_rows(X: Matrix, metric: Metric, run: Runner) -> Rows:
    """The distinct rows of X, in an order that speeds every later pass over their graph."""
    rows = Rows.of(X, metric, run)
    if len(rows.source) <= _REORDER_ABOVE or metric.is_pairwise:
        return rows
    index = make_index(rows.points, rows.metric, run)
    source, vertex = rows.source, rows.vertex
    tree = index.inner if isinstance(index, ReducedIndex) else index
    if isinstance(tree, TreeIndex) and isinstance(index, TreeIndex | ReducedIndex):
        position = np.empty(len(tree.order), np.intp)
        position[tree.order] = np.arange(len(position))
        index, source, vertex = index.in_order(), source.take(tree.order), position.take(vertex)
    return _OrderedRows(X, rows.space, index.points, source, vertex, rows.distinct, None, index)


def index_of(rows: Rows) -> Index | None:
    """The search among all the vertices, if one is built already."""
    return rows.index if isinstance(rows, _OrderedRows) else None
