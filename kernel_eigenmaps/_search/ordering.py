"""Numbering the vertices so that neighbours in space are neighbours in memory."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Matrix
from .._core.metric import Metric
from .._core.rows import Rows
from .._core.runner import Runner
from .index import suits_tree
from .tree import TreeIndex

_REORDER_ABOVE = 2048  # rows; fewer stay in cache in any order


@dataclass(frozen=True)
class _OrderedRows(Rows):
    tree: TreeIndex


def ordered_rows(X: Matrix, metric: Metric, run: Runner) -> Rows:
    """The distinct rows of X, in an order that speeds every later pass over their graph."""
    rows = Rows.of(X, metric, run)
    if len(rows.source) <= _REORDER_ABOVE or not suits_tree(rows.points, rows.metric):
        return rows
    tree = TreeIndex(rows.points, run).in_order()
    position = np.empty(len(tree.order), np.intp)
    position[tree.order] = np.arange(len(position))
    source, vertex = rows.source.take(tree.order), position.take(rows.vertex)
    return _OrderedRows(X, rows.space, tree.points, source, vertex, rows.distinct, tree)


def tree_of(rows: Rows) -> TreeIndex | None:
    """The search among the vertices that ordered them, if one did."""
    return rows.tree if isinstance(rows, _OrderedRows) else None
