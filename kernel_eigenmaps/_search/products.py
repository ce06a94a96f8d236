"""Exact nearest neighbours among rows of many features, by blocked matrix products."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._core.arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    dense,
    paired_squared_distances,
    row_blocks,
    squared_norms,
    values_per_row,
)
from .selection import pick, ranked, smallest

SPARE = 3  # candidates beyond k, in case rounding has misordered the last few
_ROUNDING = (2.0**-23, 2.0**-52, 0.0)  # of each rung: a product in float32, in float64, and none
_TRUSTED = 2000  # a squared distance this many rounding errors long is ranked reliably
_ACCURATE = 10_000  # and one this long may be used as it is
_TILE_SCORES = 2**19


class BruteIndex:
    """Shortlist by a float32 product, then measure the shortlist by subtraction.

    The product's rounding grows with the distance from the origin. Queries whose neighbours
    are too close to rank through it are repeated in float64, and then without a product.

    With ``remeasure=False`` the product's own distances are returned where they can be trusted.
    That halves the time, and leaves about five digits of seven; for sparse points, twelve.
    """

    def __init__(self, points: Matrix, precision: Any = np.float64, remeasure: bool = True) -> None:
        self.points, self._precision, self._remeasure = points, precision, remeasure
        longest = max(points.shape[0], 8 * values_per_row(points))
        self.block_rows = int(np.clip(2**25 // longest, 32, 512))
        # The scores of a tile stay in cache, unless the product needs more rows to be quick.
        self._tile_rows = max(_TILE_SCORES // points.shape[0], 64, values_per_row(points))

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        is_sparse = bool(sparse.issparse(self.points))
        queries = sparse.csr_array(queries) if is_sparse else dense(queries)
        if self._remeasure:
            return self._measured(queries, k)
        scores, rounding = self._double if is_sparse else self._single, _ROUNDING[is_sparse]
        tiles = [ranked(scores(tile), k) for tile in self._tiles(queries)]
        lengths = squared_norms(queries).astype(np.float64)
        squared = np.vstack([values for values, _ in tiles]) + lengths[:, None]
        indices = np.vstack([columns for _, columns in tiles])
        doubtful = np.flatnonzero(squared[:, -1] < _ACCURATE * rounding * lengths)
        if len(doubtful):
            squared[doubtful], indices[doubtful] = self._measured(queries[doubtful], k)
        return np.maximum(squared, 0, out=squared), indices

    def from_shortlist(
        self, queries: Matrix, listed: Array, k: int, rung: int = 0
    ) -> tuple[Array, Array]:
        """The k nearest, given `SPARE` more that were ranked with the precision of ``rung``."""
        listed.sort(axis=1)  # so that of equally near points, the first comes first
        measured = self._measure(queries, listed)
        order = measured.argsort(axis=1, kind="stable")[:, :k]
        squared, indices = pick(measured, order), pick(listed, order)
        doubtful = measured.max(axis=1) < _TRUSTED * _ROUNDING[rung] * squared_norms(queries)
        if doubtful.any() and not sparse.issparse(queries):
            squared[doubtful], indices[doubtful] = self._measured(queries[doubtful], k, rung + 1)
        return squared, indices

    def _measured(self, queries: Matrix, k: int, rung: int = 0) -> tuple[Array, Array]:
        rung = 1 if sparse.issparse(queries) else rung
        scores = (self._single, self._double, self._subtracted)[rung]
        n_listed = min(k + SPARE, self.points.shape[0])
        listed = np.concatenate([smallest(scores(tile), n_listed) for tile in self._tiles(queries)])
        return self.from_shortlist(queries, listed, k, rung)

    def _tiles(self, queries: Matrix) -> list[Matrix]:
        if queries.shape[0] <= self._tile_rows:
            return [queries]
        return [queries[block] for block in row_blocks(queries.shape[0], self._tile_rows)]

    def _measure(self, queries: Matrix, listed: Array) -> Array:
        if sparse.issparse(queries):
            rows = np.repeat(np.arange(len(listed)), listed.shape[1])
            squared = paired_squared_distances(queries, rows, self.points, listed.ravel())
            return squared.reshape(listed.shape)
        squared = np.empty(listed.shape)
        for block in row_blocks(len(listed), CACHE_VALUES // (listed.shape[1] * queries.shape[1])):
            offsets = self.points.take(listed[block], axis=0).astype(self._precision, copy=False)
            offsets -= queries[block, None, :]
            squared[block] = squared_norms(offsets)
        if self._precision is np.float32 and squared.max() > self._single_reach:
            for row in np.flatnonzero(squared[:, 0] > self._single_reach):
                squared[row] = squared_norms(self.points[listed[row]] - queries[row].astype(float))
        return squared

    def _single(self, queries: Array) -> Array:
        return np.asarray(with_ones(queries) @ self._single_points)

    def _double(self, queries: Matrix) -> Array:
        transposed, lengths = self._double_points
        scores = dense((queries.astype(np.float64) * -2) @ transposed)
        scores += lengths
        return scores

    def _subtracted(self, queries: Array) -> Array:
        return np.asarray(cdist(queries, self.points, "sqeuclidean"))

    @cached_property
    def _single_reach(self) -> float:
        """From farther out, float32 would round away the differences between the distances."""
        return 100 * float(squared_norms(self.points).max())

    @cached_property
    def _single_points(self) -> Array:
        return scoring_matrix(self.points)

    @cached_property
    def _double_points(self) -> tuple[Matrix, Array]:
        points = self.points.astype(np.float64, copy=False)
        return points.T.tocsr() if sparse.issparse(points) else points.T, squared_norms(points)


def with_ones(queries: Array) -> Array:
    """The queries in float32 with a 1 appended, to multiply by a `scoring_matrix`."""
    padded = np.empty((len(queries), queries.shape[1] + 1), np.float32)
    padded[:, :-1], padded[:, -1] = queries, 1
    return padded


def scoring_matrix(points: Array) -> Array:
    """Columns [-2p; |p|²], whose product with [q, 1] is |q - p|² less |q|², which ranks nothing."""
    rows = np.empty((len(points), points.shape[1] + 1), np.float32)
    rows[:, :-1] = points
    rows[:, -1] = squared_norms(rows[:, :-1])
    rows[:, :-1] *= -2
    return rows.T
