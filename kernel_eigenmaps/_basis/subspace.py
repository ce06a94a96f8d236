"""The coordinates in which the centres are stored."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import CACHE_VALUES, FEW_COLUMNS, Array, Matrix, dense, squared_norms, take_rows
from .._core.lazy import cached_property
from .._core.runner import Runner
from .._core.space import Space


@dataclass(frozen=True)
class Subspace:
    """Working coordinates, or their projection on a subspace that holds all the centres.

    A point's distance from the subspace adds the same to its squared distance from every centre,
    so it cancels in normalised kernels: the projection loses nothing but the centres' freedom.
    """

    space: Space
    directions: Array | None = None  # (dims, p) orthonormal columns, float32
    offset: Array | None = None  # (dims,) the subspace's point nearest to the working origin

    @property
    def n_dims(self) -> int:
        return self.space.n_dims if self.directions is None else self.directions.shape[1]

    @cached_property
    def _directions(self) -> Array:
        return np.asarray(self.directions, dtype=np.float64)

    def is_single(self, X: Matrix) -> bool:
        """Whether X stays float32 in the subspace. Only wide data gains by it."""
        return self.directions is not None and X.dtype == np.float32

    def apply(self, X: Matrix, single: bool = False) -> Array:
        is_single = single and self.directions is not None
        return self.project(self.space.apply(X, np.float32 if is_single else np.float64), single)

    def project(self, U: Matrix, single: bool) -> Array:
        """Points in working coordinates, as points of the subspace."""
        if single and self.directions is not None:
            return dense(U.astype(np.float32, copy=False) @ self.directions)
        return dense(U if self.directions is None else U @ self._directions)

    def squared_heights(self, X: Matrix) -> Array:
        """Each row's squared distance from the subspace."""
        heights = self.space.squared_departures(X)
        if self.offset is not None:
            U = self.space.apply(X)
            total = squared_norms(U) - 2 * (U @ self.offset) + self.offset @ self.offset
            heights += np.maximum(total - squared_norms(U @ self._directions), 0)
        return heights

    def unproject(self, vectors: Array) -> Array:
        """Directions in the subspace as directions in working coordinates."""
        return vectors if self.directions is None else np.asarray(vectors @ self._directions.T)

    def pulled_back(self, gradients: Array, X: Matrix) -> Array:
        """Derivatives (n, d, p) by the rows' points of the subspace, as those by the rows."""
        full = np.zeros((*gradients.shape[:2], self.space.n_features))
        full[:, :, self.space.varying] = self.unproject(gradients)
        return self.space.pull_back(full, X)

    def lift(self, points: Array) -> Array:
        """Points of the subspace in input space."""
        return self.space.lift(
            points if self.offset is None else self.unproject(points) + self.offset
        )


def subspace_points(
    X: Matrix, rows: Array, subspace: Subspace, run: Runner, single: bool = False
) -> Matrix:
    """These rows as points of the subspace. Wide sparse rows stay sparse unless projected."""
    if sparse.issparse(X) and subspace.directions is None and subspace.n_dims > FEW_COLUMNS:
        return subspace.space.apply(X[rows])
    size = max(4 * CACHE_VALUES // X.shape[1], 256)
    shape, dtype = (len(rows), subspace.n_dims), np.float32 if single else np.float64
    return run.fill(lambda b: subspace.apply(take_rows(X, rows[b]), single), shape, size, dtype)
