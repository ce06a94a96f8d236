"""The distinct rows of the data, which are the vertices of its graph."""

from dataclasses import dataclass, replace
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
from .lazy import cached_property
from .metric import Metric
from .runner import Runner
from .space import Space

_SPOT_CHECK_ROWS = 2000  # enough to tell a share of 1%
_FIRST_COLUMNS = 24  # that are hashed first. Rows that agree in them are hashed whole
_COSINE_GRID = 2.0**32  # multiples of a row agree to this grid after scaling to length 1


@dataclass(frozen=True)
class Rows:
    """Checked data, and the vertices that its rows become."""

    data: Matrix  # (N, D) as given
    space: Space
    points: Matrix  # (n, dims) working coordinates of the vertices, or `Metric.points_of`
    source: Array  # (n,) the first input row of each vertex
    vertex: Array  # (N,) the vertex of each input row
    distinct: Array  # the first input row of each distinct value, ascending

    @classmethod
    def of(cls, X: Matrix, metric: Metric, run: Runner, merge: bool = True) -> "Rows":
        """Read X. With ``merge=False`` every row is its own vertex, in the input's order."""
        space = Space.of(X, metric)
        everyone = np.arange(X.shape[0])
        if space.metric is None:
            points = _working_copy(X, space, run)
            first = _first_copies(points, space.cosine, run)
        else:
            points = space.metric.points_of(X)
            first = _first_copies_under(space.metric, X, points, run)
        source = distinct = everyone[first == everyone]
        if not merge:
            return cls(X, space, points, everyone, everyone, distinct)
        if len(source) < len(first):
            points = points[source]
        vertex = np.empty_like(first)
        vertex[source] = np.arange(len(source))
        return cls(X, space, points, source, vertex[first], distinct)

    @property
    def metric(self) -> Metric | None:
        """How to measure between the ``points``; None for the Euclidean distance."""
        metric = self.space.metric
        return replace(metric, table=self.data) if metric and metric.is_pairwise else metric

    @cached_property
    def is_zero(self) -> Array:
        """(n,) true for a vertex that has no direction to compare: a zero row under "cosine"."""
        if not self.space.cosine:
            return np.zeros(len(self.source), bool)
        blocks = row_blocks(self.data.shape[0], 8 * CACHE_VALUES // values_per_row(self.data))
        filled = [np.ravel((self.data[block] != 0).sum(axis=1)) for block in blocks]
        return np.asarray(np.concatenate(filled)[self.source] == 0)

    @property
    def spot_check(self) -> Array:
        """Input rows spread over the data: enough to judge it by, and few enough to be cheap."""
        return self.distinct[:: len(self.distinct) // _SPOT_CHECK_ROWS + 1]


def require_rows(
    rows: Rows,
    n_components: int | None = None,
    copies_count: bool = False,
    purpose: str = "A graph",
) -> None:
    """Refuse data too small for a graph, or for so many coordinates."""
    n_samples, n_vertices = len(rows.vertex), len(rows.source if copies_count else rows.distinct)
    needed = 2 if n_components is None else n_components + 1
    purpose = purpose if n_components is None else f"n_components={n_components}"
    if n_samples < needed:
        raise ValueError(f"{purpose} needs at least {needed} rows; got n_samples = {n_samples}.")
    if n_vertices == 1:
        sense = " in direction (metric='cosine')" if rows.space.cosine else ""
        raise ValueError(
            f"All {n_samples} rows of X are equal{sense}; {needed} distinct rows are needed."
        )
    if n_vertices < needed:
        raise ValueError(
            f"{purpose} needs at least {needed} distinct rows; X has {n_vertices}, so the limit "
            f"is n_components={n_vertices - 1}."
        )


def _working_copy(X: Matrix, space: Space, run: Runner) -> Matrix:
    few = space.n_dims <= FEW_COLUMNS
    if sparse.issparse(X) and not few:
        return space.apply(X)
    dtype = np.float32 if X.dtype == np.float32 and not few else np.float64
    size = 4 * CACHE_VALUES // values_per_row(X)
    return run.fill(lambda b: dense(space.apply(X[b])), (X.shape[0], space.n_dims), size, dtype)


def _first_copies_under(metric: Metric, X: Matrix, points: Matrix, run: Runner) -> Array:
    """Rows of distances are equal for equal points. Rows of a graph tell nothing of the kind."""
    if metric.name == "affinity" or (metric.is_pairwise and sparse.issparse(X)):
        return np.arange(X.shape[0])
    if metric.name == "nan_euclidean":
        points = points.copy()
        np.nan_to_num(points.data if sparse.issparse(points) else points, copy=False, nan=np.inf)
    return _first_copies(X if metric.is_pairwise else points, False, run)


def _first_copies(points: Matrix, cosine: bool, run: Runner) -> Array:
    """For each row, the first row equal to it: found by hashing, confirmed by comparing."""

    def values(rows: Array, stride: int = 1) -> Matrix:
        chosen = points[rows] if stride == 1 else points[:, ::stride][rows]
        return np.rint(chosen * _COSINE_GRID) if cosine else chosen

    def split(rows: Array) -> list[Array]:
        return [rows[b] for b in row_blocks(len(rows), 2 * CACHE_VALUES // values_per_row(points))]

    def hashed(stride: int, factors: Array, rows: Array) -> Array:
        return _hash(values(rows, stride), factors[::stride])

    def differ(rows: Array) -> Array:
        return np.asarray((values(rows) != values(first[rows])).sum(axis=1)).ravel() > 0

    first = np.arange(points.shape[0])
    pending = first.copy()
    salts = np.random.default_rng(0)
    # A few columns tell most rows apart, so the first round reads no more.
    stride = 1 if sparse.issparse(points) else -(-points.shape[1] // _FIRST_COLUMNS)
    while len(pending):  # each round settles at least the first row of every hash value
        factors = salts.integers(2**63, size=points.shape[1], dtype=np.uint64) | np.uint64(1)
        hashes = np.concatenate(run.map(partial(hashed, stride, factors), split(pending)))
        stride = 1
        if np.diff(np.sort(hashes)).all():  # the usual case, at a tenth of the cost of grouping
            first[pending] = pending
            break
        _, leaders, groups = np.unique(hashes, return_index=True, return_inverse=True)
        first[pending] = pending[leaders[groups]]
        pending = pending[first[pending] != pending]
        if len(pending):
            pending = pending[np.concatenate(run.map(differ, split(pending)))]
    return first


def _hash(X: Matrix, factors: Array) -> Array:
    values = X.data if sparse.issparse(X) else X
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)  # adding zero turns -0.0 to 0.0
    bits ^= bits >> np.uint64(32)  # round numbers differ in their high bits only
    if sparse.issparse(X):
        return reduce_rows(np.add, bits * factors[X.indices], X.indptr, 0)
    return np.asarray(np.einsum("ij,j->i", bits, factors))
