"""The distinct rows of the data, which are the vertices of its graph."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .arrays import (
    CACHE_VALUES,
    FEW_COLUMNS,
    Array,
    Matrix,
    dense,
    largest_magnitudes,
    output_dtype,
    paired_squared_distances,
    row_blocks,
    values_per_row,
    zero_rows,
)
from .copies import first_at_zero, first_equal, first_within
from .errors import require_memory
from .lazy import cached_property
from .metric import Metric
from .runner import Runner
from .space import Space

_SPOT_CHECK_ROWS = 2000  # this many rows are enough to notice something that 1% of the rows show
# A row counts as small if it is under this share of the origin's size. Subtracting the origin in
# float32 would cost such a row 8 of its bits.
_SMALL_ROW = 2.0**-8
# A row is empty if it has under this share of the values that the median row has. Its distances are
# then mostly chance.
_NEARLY_EMPTY = 0.5


@dataclass(frozen=True)
class Rows:
    """Checked data, and the vertices that its rows become."""

    data: Matrix  # (N, D) as given
    space: Space
    points: Matrix  # (n, dims) working coordinates of the vertices, or `Metric.points_of`
    source: Array  # (n,) the first input row of each vertex
    vertex: Array  # (N,) the vertex of each input row
    distinct: Array  # the first input row of each distinct value, ascending
    table: Matrix | None = None  # sparse distances, if copies had to be merged in them

    @classmethod
    def of(cls, X: Matrix, metric: Metric, run: Runner, merge: bool = True) -> "Rows":
        """Read X. With ``merge=False`` every row is its own vertex, in the input's order."""
        space = Space.of(X, metric)
        everyone, table = np.arange(X.shape[0]), None
        if space.metric is None:
            points, first = _working_copy(X, space, run)
        else:
            points = space.metric.points_of(space.apply(X))
            if metric.name == "precomputed" and sparse.issparse(X):
                first, table = first_at_zero(X)
            else:
                first = _first_copies_under(space.metric, X, points, run)
        source = distinct = everyone[first == everyone]
        if not merge:
            return cls(X, space, points, everyone, everyone, distinct)
        if len(source) < len(first):
            points = points[source]
        else:
            table = None
        vertex = np.empty_like(first)
        vertex[source] = np.arange(len(source))
        return cls(X, space, points, source, vertex[first], distinct, table)

    @property
    def metric(self) -> Metric | None:
        """How to measure between the ``points``; None for the Euclidean distance."""
        metric = self.space.metric
        table = self.data if self.table is None else self.table
        return replace(metric, table=table) if metric and metric.is_pairwise else metric

    @cached_property
    def is_empty(self) -> Array:
        """(n,) true for a vertex with too little to compare, which would be near to every other.

        That is the zero row under "cosine", and one that is mostly missing under "nan_euclidean".
        """
        X, metric = self.data, self.space.metric
        if not self.space.cosine and (metric is None or metric.name != "nan_euclidean"):
            return np.zeros(len(self.source), bool)
        if metric is None:
            blocks = row_blocks(X.shape[0], 8 * CACHE_VALUES // values_per_row(X))
            return np.concatenate([zero_rows(X[block]) for block in blocks])[self.source]
        missing = metric.params.get("missing_values", np.nan)
        blocks = row_blocks(len(self.source), 8 * CACHE_VALUES // X.shape[1])
        parts = (dense(self.points[block]) for block in blocks)
        counts = np.concatenate([((p == p) & (p != missing)).sum(axis=1) for p in parts])
        return np.asarray(counts < _NEARLY_EMPTY * np.median(counts))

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


def _working_copy(X: Matrix, space: Space, run: Runner) -> tuple[Matrix, Array]:
    """The rows in working coordinates, and for each the first that is its copy.

    Wide float32 data stays float32, unless subtracting the origin would blur its rows.
    """
    few = space.n_dims <= FEW_COLUMNS

    def in_type(dtype: type) -> tuple[Matrix, Array]:
        if sparse.issparse(X) and not few:
            points = space.apply(X)
        else:
            shape, size = (X.shape[0], space.n_dims), 4 * CACHE_VALUES // values_per_row(X)
            what = f"A working copy of X, {shape[0]:,} rows of {shape[1]:,} features,"
            remedy = "Fit a random sample, or reduce the features, and transform the rest."
            require_memory(np.dtype(dtype).itemsize * shape[0] * shape[1], what, remedy)
            points = run.fill(lambda block: dense(space.apply(X[block], dtype)), shape, size, dtype)
        if not space.cosine:
            return points, first_equal(points, run)
        # Multiples of one row have the same direction, but for this much rounding.
        rounding = 2.0**-22 if output_dtype(X) is np.float32 else 2.0**-36
        return points, first_within(points, rounding / space.scale, run)

    if X.dtype != np.float32 or few or sparse.issparse(X) or _has_small_rows(X, space):
        return in_type(np.float64)
    points, first = in_type(np.float32)
    copies = np.flatnonzero(first != np.arange(len(first)))
    are_true = space.cosine or not paired_squared_distances(X, copies, X, first[copies]).any()
    return (points, first) if are_true else in_type(np.float64)


def _has_small_rows(X: Array, space: Space) -> bool:
    sizes = largest_magnitudes(X[:: len(X) // _SPOT_CHECK_ROWS + 1])
    is_small = (sizes > 0) & (sizes < _SMALL_ROW * np.abs(space.origin[space.varying]).max())
    return not space.cosine and is_small.sum() > 1


def _first_copies_under(metric: Metric, X: Matrix, points: Matrix, run: Runner) -> Array:
    """Each row's first copy. Equal rows of similarities need not be one vertex, so all stay."""
    if metric.name == "affinity":
        return np.arange(X.shape[0])
    return first_equal(X if metric.is_pairwise else points, run)
