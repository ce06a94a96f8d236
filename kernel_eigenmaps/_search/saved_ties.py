"""Breaking ties as saved models expect.

A map's output can depend on which of several equally near points are taken. Our searches take the
first ones. But some models were saved with searches that choose otherwise: the trees of SciPy and
scikit-learn, and formulas whose own rounding decides. So a query that has a tie is answered again
by the search that its model was saved with.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from .._core.arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    dense,
    doubles,
    like,
    paired_squared_distances,
    row_blocks,
    squared_norms,
)
from .._core.lazy import cached_property
from .._core.runner import Runner
from .any_metric import MetricIndex, nearest_columns
from .index import Index, query_all
from .reduced import ReducedIndex
from .tree import is_thin

# Squared distances within this ratio count as tied, since another formula's rounding could reverse
# their order.
_REVERSIBLE_RATIO = 1 + 1e-9
_SPARE = 3  # those searches kept this many candidates beyond k


class SavedTies:
    """Wraps the search ``index``, and settles its ties as the saved models did.

    With ``all_tie``, only queries whose k nearest all tie are answered again. That is enough for
    kernels, because a kernel that ties with the cutoff has no weight unless they all do.
    """

    def __init__(self, index: Index, all_tie: bool = False) -> None:
        self.index, self._all_tie = index, all_tie
        self.points, self.block_rows = index.points, index.block_rows

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.index, self._all_tie)

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        if self._judge is None:
            return self.index.query(queries, k)
        count = k if self._all_tie else min(k + 1, self.points.shape[0])
        squared, found = self.index.query(queries, count)
        ties = squared[:, 1:] <= _REVERSIBLE_RATIO * squared[:, :-1]
        tied = np.flatnonzero(ties.all(axis=1) if self._all_tie else ties.any(axis=1))
        squared, found = squared[:, :k].copy(), found[:, :k].copy()
        if len(tied):
            squared[tied], found[tied] = self._judge(queries[tied], k)
        return squared, found

    @cached_property
    def _judge(self) -> Callable[[Matrix, int], tuple[Array, Array]] | None:
        index = self.index
        if isinstance(index, ReducedIndex) and (index.p == 2 or index.uses_tree):
            plain = MetricIndex(index.points, index.metric)
            return lambda queries, k: query_all(plain, queries, k, Runner(1))
        if self._all_tie:
            return None
        if isinstance(index, MetricIndex):
            return None
        return self._by_scipy if is_thin(index.points) else self._by_subtraction

    def _by_subtraction(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        count, queries = min(k + _SPARE, self.points.shape[0]), like(queries, self.points)
        if sparse.issparse(queries):
            blocks = row_blocks(queries.shape[0], 4 * CACHE_VALUES // self.points.shape[0])
            tables = (dense((queries[b] * -2) @ self._columns) + self._norms for b in blocks)
            listed = np.vstack([nearest_columns(table, count)[1] for table in tables])
        else:
            listed = self.index.query(queries, count)[1]
        rows = np.repeat(np.arange(len(listed)), count)
        squared = paired_squared_distances(queries, rows, self.points, listed.ravel())
        squared = squared.reshape(listed.shape)
        chosen = np.arange(len(listed))[:, None], np.lexsort((listed, squared))[:, :k]
        return squared[chosen], listed[chosen]

    @cached_property
    def _columns(self) -> Matrix:
        return self.points.T.tocsr()

    @cached_property
    def _norms(self) -> Array:
        return squared_norms(self.points)

    def _by_scipy(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        lengths, found = self._scipy_tree.query(doubles(queries), range(1, k + 1))
        return np.square(lengths), found

    @cached_property
    def _scipy_tree(self) -> cKDTree:
        careful = self.points.shape[1] > 3
        return cKDTree(self.points, balanced_tree=careful, compact_nodes=careful)
