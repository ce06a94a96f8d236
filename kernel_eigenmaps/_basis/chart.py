"""The coordinates in which the centres are stored."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import CACHE_VALUES, FEW_COLUMNS, Array, Matrix, dense, squared_norms, take_rows
from .._core.lazy import cached_property
from .._core.runner import Runner
from .._core.space import Space


@dataclass(frozen=True)
class Chart:
    """Working coordinates, or their projection on a flat that holds all the centres.

    A point's distance from the flat adds the same to its squared distance from every centre,
    so it cancels in normalised kernels: the projection loses nothing but the centres' freedom.
    """

    space: Space
    directions: Array | None = None  # (dims, p) orthonormal columns, float32
    foot: Array | None = None  # (dims,) the flat's point nearest to the working origin

    @property
    def n_dims(self) -> int:
        return self.space.n_dims if self.directions is None else self.directions.shape[1]

    @cached_property
    def _directions(self) -> Array:
        return np.asarray(self.directions, dtype=np.float64)

    def is_single(self, X: Matrix) -> bool:
        """Whether X stays float32 in the chart. Only wide data gains by it."""
        return self.directions is not None and X.dtype == np.float32

    def apply(self, X: Matrix, single: bool = False) -> Array:
        return self.project(self.space.apply(X), single)

    def project(self, U: Matrix, single: bool) -> Array:
        """From working coordinates."""
        if single and self.directions is not None:
            return dense(U.astype(np.float32) @ self.directions)
        return dense(U if self.directions is None else U @ self._directions)

    def squared_heights(self, X: Matrix) -> Array:
        """Each row's squared distance from the flat."""
        heights = self.space.squared_departures(X)
        if self.foot is not None:
            U = self.space.apply(X)
            total = squared_norms(U) - 2 * (U @ self.foot) + self.foot @ self.foot
            heights += np.maximum(total - squared_norms(U @ self._directions), 0)
        return heights

    def unproject(self, vectors: Array) -> Array:
        """Directions in the chart as directions in working coordinates."""
        return vectors if self.directions is None else np.asarray(vectors @ self._directions.T)

    def lift(self, points: Array) -> Array:
        """Points of the chart in input space."""
        return self.space.lift(points if self.foot is None else self.unproject(points) + self.foot)


def chart_points(X: Matrix, rows: Array, chart: Chart, run: Runner, single: bool = False) -> Matrix:
    """These rows in the chart; sparse if X is and the chart has all its many columns."""
    if sparse.issparse(X) and chart.directions is None and chart.n_dims > FEW_COLUMNS:
        return chart.space.apply(X[rows])
    size = max(4 * CACHE_VALUES // X.shape[1], 256)
    shape, dtype = (len(rows), chart.n_dims), np.float32 if single else np.float64
    return run.fill(lambda b: chart.apply(take_rows(X, rows[b]), single), shape, size, dtype)
