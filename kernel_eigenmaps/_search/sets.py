"""Exact nearest neighbours among rows of bits, under the Jaccard, Dice or Hamming distance."""

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_arrays, nonzero_entries
from .._core.metric import Metric
from .._loops import loops
from .any_metric import MetricIndex

_TILE_SETS = 256  # as in the compiled loop


class SetIndex(MetricIndex):
    block_rows = 512

    def __init__(self, points: Matrix, metric: Metric) -> None:
        super().__init__(points, metric)
        divisor = metric.divisor_among(points)
        assert divisor is not None
        indptr, indices = _pattern(points)
        self._sets = loops.Sets(indptr, indices, points.shape[1], _tiled(np.diff(indptr)), divisor)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.points, self.metric)

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        if self.metric.divisor_among(queries) is None:  # to "hamming", a 2 is not a 1
            return super().query(queries, k)
        distances, found = self._sets.query(*_pattern(queries), k)
        return np.square(distances), found


def _pattern(X: Matrix) -> tuple[Array, Array]:
    return (csr_arrays(X, X.dtype) if sparse.issparse(X) else nonzero_entries(X))[:2]


def _tiled(sizes: Array) -> Array:
    """An order of the sets: sorted by size within each tile, with the tiles shuffled.

    If the tiles were sorted too, each would be nearer to a query than the last, and none could be
    skipped.
    """
    order = np.argsort(sizes, kind="stable").astype(np.int32)
    n_whole = len(order) // _TILE_SETS * _TILE_SETS
    tiles = np.random.default_rng(0).permutation(order[:n_whole].reshape(-1, _TILE_SETS))
    return np.concatenate([tiles.ravel(), order[n_whole:]])
