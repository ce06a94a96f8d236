"""Numbering the vertices so that neighbours in space are neighbours in memory."""

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, group_indices
from .._core.metric import Metric
from .._core.rows import Rows
from .._core.runner import Runner
from .lloyd import lloyd, nearest_center
from .tree import TreeIndex, suits_tree

_REORDER_ABOVE = 20_000  # rows; fewer stay in cache in any order
_MOST_FEATURES = 128  # with more, moving the rows costs more than it saves
_REGIONS, _REGION_ROWS = 32, 32


def ordered_rows(X: Matrix, metric: Metric, run: Runner) -> Rows:
    """The distinct rows of X, in an order that speeds every later pass over their graph."""
    rows = Rows.of(X, metric, run)
    points, n_points = rows.points, len(rows.source)
    if n_points <= _REORDER_ABOVE or rows.metric is not None:
        return rows
    if sparse.issparse(points) or points.shape[1] > _MOST_FEATURES:
        return rows
    if suits_tree(points):
        return rows.reordered(TreeIndex(points).tree.indices)
    return rows.reordered(regional_order(points, _REGIONS, run))


def regional_order(points: Array, n_regions: int, run: Runner) -> Array:
    """The points region by region, for regions that a few Lloyd steps give."""
    sample = points[np.random.default_rng(0).permutation(len(points))[: n_regions * _REGION_ROWS]]
    regions = nearest_center(points, lloyd(sample, n_regions, 2, run)[0], run)
    return np.concatenate(group_indices(regions, n_regions))
