"""A fitted kernel map, and what it can say about a block of rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._basis import Basis, BasisOptions, Centers, Inverse
from .._core.arrays import CACHE_VALUES, Array, Matrix, doubles, output_dtype
from .._core.lazy import cached_property
from .._graph import GraphOptions
from .._loops import loops
from .._solve import Affinities, Coefficients, Places, Sums, nonzero

_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


@dataclass(frozen=True)
class KernelMap:
    basis: Basis
    coefficients: Coefficients | Places
    inverse: Inverse | None  # None if X holds distances
    novelty_radius: float  # in working units
    basis_options: BasisOptions  # as asked for, without the array of given centres
    graph_options: GraphOptions | None  # None unless it is an eigenmap
    sums: Sums | Affinities | None = None  # the small matrices so far, kept for partial_fit
    n_outlier_kernels: int = 0  # the last kernels lie on outliers, and novelty ignores them

    def __call__(self, X: Matrix) -> Array:
        return self.coefficients(self.basis.evaluate(X))

    def image_of_one(self, row: Matrix) -> Array | None:
        """The image of a single row, by one compiled call and in the row's own float type.

        Returns None if this map or this row needs the general path.
        """
        if self._chain is None or type(row) is not np.ndarray:
            return None
        if row.dtype not in _FLOATS or not (row.flags.c_contiguous and row.flags.aligned):
            row = np.array(row, output_dtype(row), order="C")
        return self._chain.image(row)

    @cached_property
    def _chain(self) -> "loops.Chain | None":
        basis, coefficients = self.basis, self.coefficients
        if not (basis.normalize and basis.frames is None and basis.is_sparse):
            return None
        if isinstance(coefficients, Places):
            intercept, reach = np.zeros(coefficients.n_components), coefficients.reach
        elif coefficients.divisor is None:
            intercept, reach = doubles(coefficients.intercept), 0.0
        else:
            return None
        index = basis.centers.tree_index()
        if index is None or not isinstance(index.tree, loops.Tree):
            return None
        directions = basis.subspace.directions
        return loops.Chain(
            basis.subspace.space.loop_arguments,
            None if directions is None else doubles(directions),
            index.tree,
            basis.centers.points,
            basis.n_active,
            basis.two_sigma_squared,
            doubles(coefficients.matrix),
            intercept,
            reach,
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the compiled chain, which cannot be copied or sent to Dask's workers."""
        return {name: value for name, value in vars(self).items() if name != "_chain"}

    def novelty(self, X: Matrix) -> Array:
        squared = self.usual_centers.index.query(self.basis.centers.locate(X), 1)[0][:, 0]
        distances = np.sqrt(squared + self.basis.subspace.squared_heights(X))
        return np.asarray(distances / self.novelty_radius)

    @cached_property
    def usual_centers(self) -> Centers:
        """The centres that do not lie on outliers."""
        centers = self.basis.centers
        return (
            centers.first(len(centers) - self.n_outlier_kernels)
            if self.n_outlier_kernels
            else centers
        )

    @property
    def jacobian_block_rows(self) -> int:
        basis, d = self.basis, self.coefficients.n_components
        per_row = basis.n_active * (basis.local_dim + 1) * (basis.subspace.n_dims + d)
        return max(16 * CACHE_VALUES // max(per_row, d * basis.subspace.space.n_features), 1)

    def jacobian(self, X: Matrix) -> Array:
        basis, coefficients, active = self.basis, self.coefficients, self.basis.activate(X)

        def differentiate(matrix: Array) -> tuple[Array, Array]:
            blocks = matrix.reshape(basis.n_kernels, basis.local_dim + 1, -1)[active.kernels]
            return basis.differentiate(X, active, blocks)

        with np.errstate(over="ignore", invalid="ignore"):
            if isinstance(coefficients, Places):  # by the chain rule, through the shares
                by_shares = coefficients.derivatives(active.kernels, active.posterior)
                return np.nan_to_num(basis.differentiate(X, active, by_shares[:, :, None])[1])
            if coefficients.divisor is None:
                return np.nan_to_num(differentiate(coefficients.matrix)[1])
            both = np.column_stack([coefficients.matrix, coefficients.divisor])
            values, gradients = differentiate(both)
            divisors = nonzero(values[:, -1:])
            ratios = (values[:, :-1] / divisors)[:, :, None]
            # Where the divisor is held at its floor, it no longer varies.
            moving = (divisors == values[:, -1:])[:, :, None] * gradients[:, -1:]
            return np.nan_to_num((gradients[:, :-1] - ratios * moving) / divisors[:, :, None])
