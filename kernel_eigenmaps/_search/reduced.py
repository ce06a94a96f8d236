"""Metrics that rank rows as a norm does, once the rows are put in another form.

The correlation distance is half the squared distance of centred unit rows. An arc on a sphere has
the order of its chord. "seuclidean" and "mahalanobis" are Euclidean after a linear map.
"""

import copy

import numpy as np
from scipy import sparse

from .._core import tables
from .._core.arrays import (
    CACHE_VALUES,
    FEW_COLUMNS,
    Array,
    Matrix,
    dense,
    median_of_few,
    sparse_rows,
)
from .._core.metric import MANHATTAN_NAMES, Metric
from .._core.runner import Runner
from .._core.space import Space
from .any_metric import MetricIndex
from .cells import ScreenIndex
from .postings import PostingsIndex
from .tree import TREE_FEATURES, TreeIndex, suits_norm

_NORMS = dict.fromkeys(MANHATTAN_NAMES, 1.0) | {"chebyshev": np.inf}
_EUCLIDEAN_NAMES = ("l2", "sqeuclidean", "seuclidean", "mahalanobis", "correlation", "haversine")
_OWN_KEYWORDS = {"minkowski": {"p"}, "seuclidean": {"V"}, "mahalanobis": {"VI"}}
_SCALE_ROWS = 63  # the origin and the scale need not be exact, so this many rows set them


def norm_of(points: Matrix, metric: Metric) -> float | None:
    """The p of the norm that a `ReducedIndex` would search by; None if there can be none."""
    name, params = metric.name, metric.params
    if callable(name) or set(params) - _OWN_KEYWORDS.get(name, set()):
        return None
    if name == "seuclidean" and np.min(params["V"]) <= 0:
        return None
    if name == "mahalanobis" and metric.whitening is None:
        return None
    p = params.get("p", 2) if name in ("minkowski", *_EUCLIDEAN_NAMES) else _NORMS.get(name)
    if p in (1, np.inf):
        return p if not _stays_sparse(points, metric) and suits_norm(points.shape[1]) else None
    return 2 if p == 2 else None


def _stays_sparse(points: Matrix, metric: Metric) -> bool:
    is_wide = points.shape[1] > FEW_COLUMNS
    return bool(sparse.issparse(points)) and is_wide and metric.name != "mahalanobis"


class ReducedIndex(MetricIndex):
    """Puts the rows in that other form, where the index ``inner`` searches by the norm ``p``."""

    inner: TreeIndex | ScreenIndex | PostingsIndex

    def __init__(self, points: Matrix, metric: Metric, run: Runner | None) -> None:
        super().__init__(points, metric)
        p = norm_of(points, metric)
        assert p is not None
        self.p, self._is_sparse = p, _stays_sparse(points, metric)
        if p != 2:
            self.inner = TreeIndex(dense(points), run, p=p)
        else:
            few = points[:: points.shape[0] // _SCALE_ROWS + 1]
            self._origin = 0.0 if self._is_sparse else median_of_few(dense(few))
            self._space = Space.of(self._formed(few), Metric("euclidean")).with_all_columns()
            self.inner = self._euclidean_search(points, run or Runner(1))
        self.block_rows = self.inner.block_rows

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        rows = self._space.apply(self._formed(queries)) if self.p == 2 else queries
        return self.converted(*self.inner.query(rows, k))

    def converted(self, squared: Array, found: Array) -> tuple[Array, Array]:
        """An answer of the inner search, with the metric's own squared distances."""
        if self.p != 2:
            return squared, found
        with np.errstate(over="ignore"):
            squared = squared * self._space.scale * self._space.scale
            if self.metric.name == "haversine":
                return np.square(2 * np.arcsin(np.minimum(np.sqrt(squared) / 2, 1))), found
            if self.metric.name in ("correlation", "sqeuclidean"):
                squared = np.square(squared / 2 if self.metric.name == "correlation" else squared)
        return squared, found

    def in_order(self) -> "ReducedIndex":
        """As `TreeIndex.in_order`, if the inner search is one."""
        assert isinstance(self.inner, TreeIndex)
        index = copy.copy(self)
        index.points, index.inner = self.points[self.inner.order], self.inner.in_order()
        return index

    def _euclidean_search(
        self, points: Matrix, run: Runner
    ) -> TreeIndex | ScreenIndex | PostingsIndex:
        if self._is_sparse:
            working = self._space.apply(self._formed(points))
            return PostingsIndex(working, centered=self.metric.name == "correlation")
        shape = points.shape[0], self._space.n_dims
        size = CACHE_VALUES // shape[1]
        working = run.fill(lambda b: self._space.apply(self._formed(points[b])), shape, size, float)
        return TreeIndex(working, run) if shape[1] <= TREE_FEATURES else ScreenIndex(working)

    def _formed(self, X: Matrix) -> Matrix:
        name, X = self.metric.name, sparse_rows(X) if self._is_sparse else dense(X)
        if name == "correlation":
            return tables.standardized_rows(X)
        if name == "haversine":
            latitude, longitude = X.T.astype(np.float64)
            ring, height = np.cos(latitude), np.sin(latitude)
            return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])
        if name == "mahalanobis":
            return (X - self._origin) @ self.metric.whitening
        if name != "seuclidean":
            return X
        factors = np.asarray(self.metric.params["V"], np.float64) ** -0.5
        if self._is_sparse:
            return sparse.csr_array((X.data * factors[X.indices], X.indices, X.indptr), X.shape)
        return (X - self._origin) * factors
