"""The distinct rows of the data, which are the vertices of its graph."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from .arrays import (
    CACHE_VALUES,
    FEW_COLUMNS,
    Array,
    Matrix,
    dense,
    reduce_rows,
    row_blocks,
    values_per_row,
)
from .nearest import TreeIndex, suits_tree
from .runner import Runner
from .space import Space

_REORDER_ABOVE = 20_000
_COSINE_GRID = 2.0**32  # multiples of a row agree to this grid after scaling to length 1


@dataclass(frozen=True)
class Rows:
    space: Space
    points: Matrix  # (n, dims) working coordinates of the vertices
    source: Array  # (n,) the first input row of each vertex
    vertex: Array  # (N,) the vertex of each input row
    distinct: Array  # the first input row of each distinct value, ascending

    @classmethod
    def of(cls, X: Matrix, metric: str, run: Runner, merge: bool = True) -> "Rows":
        """Read X. With ``merge=False`` every row is its own vertex, in the input's order."""
        space = Space.of(X, metric)
        points = _working_copy(X, space, run)
        first = _first_copies(points, space.cosine, run)
        everyone = np.arange(len(first))
        source = distinct = everyone[first == everyone]
        if not merge:
            return cls(space, points, everyone, everyone, distinct)
        if len(source) < len(first):
            points = points[source]
        if len(source) > _REORDER_ABOVE and suits_tree(points):
            # Neighbours in space become neighbours in memory, which every later stage gains by.
            order = TreeIndex(points).tree.indices
            points, source = points.take(order, axis=0), source[order]
        vertex = np.empty_like(first)
        vertex[source] = np.arange(len(source))
        return cls(space, points, source, vertex[first], distinct)


def _working_copy(X: Matrix, space: Space, run: Runner) -> Matrix:
    few = space.n_dims <= FEW_COLUMNS
    if sparse.issparse(X) and not few:
        return space.apply(X)
    dtype = np.float32 if X.dtype == np.float32 and not few else np.float64
    size = 4 * CACHE_VALUES // values_per_row(X)
    return run.fill(lambda b: dense(space.apply(X[b])), (X.shape[0], space.n_dims), size, dtype)


def _first_copies(points: Matrix, cosine: bool, run: Runner) -> Array:
    """For each row, the first row equal to it: found by hashing, confirmed by comparing."""

    def values(rows: Array) -> Matrix:
        return np.rint(points[rows] * _COSINE_GRID) if cosine else points[rows]

    def split(rows: Array) -> list[Array]:
        return [rows[b] for b in row_blocks(len(rows), 2 * CACHE_VALUES // values_per_row(points))]

    def hashed(factors: Array, rows: Array) -> Array:
        return _hash(values(rows), factors)

    def differ(rows: Array) -> Array:
        return np.asarray((values(rows) != values(first[rows])).sum(axis=1)).ravel() > 0

    first = np.arange(points.shape[0])
    pending = first.copy()
    salts = np.random.default_rng(0)
    while len(pending):  # each round settles at least the first row of every hash value
        factors = salts.integers(2**63, size=points.shape[1], dtype=np.uint64) | np.uint64(1)
        hashes = np.concatenate(list(run.map(partial(hashed, factors), split(pending))))
        if np.diff(np.sort(hashes)).all():  # the usual case, at a tenth of the cost of grouping
            first[pending] = pending
            break
        _, leaders, groups = np.unique(hashes, return_index=True, return_inverse=True)
        first[pending] = pending[leaders[groups]]
        pending = pending[first[pending] != pending]
        if len(pending):
            pending = pending[np.concatenate(list(run.map(differ, split(pending))))]
    return first


def _hash(X: Matrix, factors: Array) -> Array:
    values = X.data if sparse.issparse(X) else X
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)  # adding zero turns -0.0 to 0.0
    bits ^= bits >> np.uint64(32)  # round numbers differ in their high bits only
    if sparse.issparse(X):
        return reduce_rows(np.add, bits * factors[X.indices], X.indptr, 0)
    return np.asarray(np.einsum("ij,j->i", bits, factors))
