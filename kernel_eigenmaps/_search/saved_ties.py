"""Breaking ties as saved models expect.

Nyström's formula and the inverse map depend on which of several equally near points are taken.
Elsewhere that is the first ones. Among thin points it is the choice of SciPy's tree.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from .._core.arrays import Array, Matrix, doubles
from .._core.metric import Metric
from .index import Index, make_index
from .tree import TreeIndex, is_thin

_TIED = 1 + 1e-14


def index_with_saved_ties(points: Matrix, metric: Metric | None) -> Index:
    if metric is None and is_thin(points):
        return _TreeWithSavedTies(points)
    return make_index(points, metric)


class _TreeWithSavedTies(TreeIndex):
    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        squared, found = super().query(queries, min(k + 1, len(self.points)))
        tied = (squared[:, 1:] <= _TIED * squared[:, :-1]).any(axis=1)
        squared, found = squared[:, :k].copy(), found[:, :k].copy()
        if tied.any():
            lengths, found[tied] = self._judge.query(doubles(queries)[tied], range(1, k + 1))
            squared[tied] = np.square(lengths)
        return squared, found

    @cached_property
    def _judge(self) -> cKDTree:
        careful = self.points.shape[1] > 3
        return cKDTree(self.points, balanced_tree=careful, compact_nodes=careful)
