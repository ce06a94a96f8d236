"""The nearest kernels of some rows. They are searched for once, and then serve every blend."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import CACHE_VALUES, Array, Matrix, SparseRows, csr_from_rows, take_rows
from .._core.runner import Runner, shared_blocks
from .._search import quicker_of
from .gaussian import Activation, Basis

_FEW_ROWS = 2048  # the search for so few rows does not repay choosing the quickest


@dataclass(frozen=True)
class NearestCenters:
    squared: Array  # (n, k) distances to the nearest centres, nearest first
    kernels: Array  # (n, k)
    points: Array  # (n, p) in the subspace; (n, 0) unless slopes need them

    @classmethod
    def of(
        cls,
        basis: Basis,
        X: Matrix,
        rows: Array,
        k: int,
        run: Runner,
        keep_points: bool = False,
        projected: Array | None = None,
    ) -> "NearestCenters":
        """``projected`` holds all the rows of X as points of the subspace, if those are known."""
        keep_points = keep_points or basis.local_dim > 0
        index, single = basis.centers.index, X.dtype == np.float32
        index = quicker_of(index, k) if len(rows) > _FEW_ROWS else index
        squared, kernels = np.empty((len(rows), k)), np.empty((len(rows), k), np.int32)
        dtype = np.float32 if basis.subspace.is_single(X) and not basis.local_dim else np.float64
        points = np.empty((len(rows), basis.subspace.n_dims * keep_points), dtype)

        def search(block: slice) -> None:
            if projected is None:
                located = basis.centers.locate(take_rows(X, rows[block]), single)
            else:
                located = take_rows(projected, rows[block])
            squared[block], kernels[block] = index.query(located, k)
            if keep_points:
                points[block] = located

        run.each(search, shared_blocks(len(rows), basis.block_rows))
        return cls(squared, kernels, points)

    def __getitem__(self, rows: Array | slice) -> "NearestCenters":
        if isinstance(rows, slice):
            return NearestCenters(self.squared[rows], self.kernels[rows], self.points[rows])
        return NearestCenters(
            *(a.take(rows, axis=0) for a in (self.squared, self.kernels, self.points))
        )

    def activation(self, basis: Basis, rows: slice = slice(None)) -> Activation:
        """The basis is normalised, with fewer active kernels than k."""
        return basis.weigh(self.points[rows], self.squared[rows], self.kernels[rows])

    def evaluate(self, basis: Basis, rows: slice = slice(None)) -> SparseRows:
        """z(x) for these rows."""
        return basis.expand(self.activation(basis, rows))

    def features(self, basis: Basis, run: Runner) -> Matrix:
        """As `evaluate`, for all the rows as one CSR array."""
        shape = len(self.squared), basis.n_active * (basis.local_dim + 1)
        values, columns = np.empty(shape), np.empty(shape, np.int32)

        def write(block: slice) -> None:
            values[block], columns[block] = self.evaluate(basis, block)

        run.each(write, shared_blocks(shape[0], CACHE_VALUES // shape[1]))
        return csr_from_rows(values, columns, basis.size)

    def images(self, basis: Basis, last_step: Callable[[Activation], Array], run: Runner) -> Array:
        """The images of all the rows, where ``last_step`` takes their kernels to coordinates."""
        blocks = shared_blocks(len(self.squared), CACHE_VALUES // basis.n_active)
        return np.vstack(run.map(lambda block: last_step(self.activation(basis, block)), blocks))

    def coarse_features(self, basis: Basis, n_active: int, run: Runner) -> Matrix:
        """A coarse Z that is quick to sum: without slopes, and with at most ``n_active`` active."""
        few = min(n_active, basis.n_active)
        return self.features(replace(basis, local_dim=0, frames=None, n_active=few), run)
