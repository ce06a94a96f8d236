"""A fitted kernel map, and what it can say about a block of rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._basis import Activation, Basis, BasisOptions, Centers, Inverse
from .._core.arrays import CACHE_VALUES, Array, Matrix, doubles, output_dtype, zero_rows
from .._core.lazy import cached_property
from .._graph import GraphOptions
from .._loops import loops
from .._solve import Affinities, Coefficients, Places, Slopes, Sums, nonzero
from .tally import Tally

_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


def images_under(basis: Basis, coefficients: Coefficients | Places, active: Activation) -> Array:
    """G at the points where these kernels are active."""
    if isinstance(coefficients, Places):
        return coefficients(active.kernels, active.posterior, active.points)
    return coefficients(basis.expand(active))


@dataclass(frozen=True)
class KernelMap:
    basis: Basis
    coefficients: Coefficients | Places
    inverse: Inverse | None  # None if X holds distances
    novelty_radius: float  # in working units
    basis_options: BasisOptions  # as asked for, without the array of given centres
    graph_options: GraphOptions | None  # None unless it is an eigenmap
    sums: Sums | Affinities | None = None  # kept for partial_fit, if there was no polish
    tally: Tally | None = None  # kept for partial_fit
    n_outlier_kernels: int = 0  # the last kernels lie on outliers, and novelty ignores them

    def __call__(self, X: Matrix) -> Array:
        active = self.basis.activate(X, self.basis.subspace.is_single(X))
        return self.with_empty_rows_placed(images_under(self.basis, self.coefficients, active), X)

    def with_empty_rows_placed(self, images: Array, X: Matrix) -> Array:
        if self.basis.subspace.space.cosine and (is_empty := zero_rows(X)).any():
            images[is_empty] = self.middle
        return images

    @property
    def middle(self) -> Array:
        """Where a row of zeros goes under the cosine.

        It is as far from one centre as from another, so rounding would choose its kernels.
        """
        assert self.inverse is not None
        return np.asarray(self.inverse.images.mean(axis=0))

    def rows_at(self, Y: Matrix) -> Array:
        """Rows that map to about these images."""
        assert self.inverse is not None
        return self.inverse(self.basis, Y, None if self.slopes is None else self.slopes.offsets)

    @property
    def slopes(self) -> Slopes | None:
        """The affine maps of a picture's kernels, if they have any."""
        return self.coefficients.slopes if isinstance(self.coefficients, Places) else None

    def image_of_one(self, row: Matrix) -> Array | None:
        """The image of a single row, by one compiled call and in the row's own float type.

        Returns None if this map or this row needs the general path.
        """
        if self._chain is None or type(row) is not np.ndarray:
            return None
        if self.basis.subspace.space.cosine and not np.count_nonzero(row):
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
        slopes = self.slopes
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
            None if slopes is None else (slopes.matrices, doubles(slopes.origins), slopes.longest),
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
        per_kernel = basis.local_dim + 1 if self.slopes is None else d
        per_row = basis.n_active * max(per_kernel * (basis.subspace.n_dims + d), d * d)
        return max(16 * CACHE_VALUES // max(per_row, d * basis.subspace.space.n_features), 1)

    def jacobian(self, X: Matrix) -> Array:
        basis, coefficients, active = self.basis, self.coefficients, self.basis.activate(X)

        def differentiate(matrix: Array) -> tuple[Array, Array]:
            blocks = matrix.reshape(basis.n_kernels, basis.local_dim + 1, -1)[active.kernels]
            return basis.differentiate(X, active, blocks)

        with np.errstate(over="ignore", invalid="ignore"):
            if isinstance(coefficients, Places):
                return np.nan_to_num(self._jacobian_of_settling(coefficients, X, active))
            if coefficients.divisor is None:
                return np.nan_to_num(differentiate(coefficients.matrix)[1])
            both = np.column_stack([coefficients.matrix, coefficients.divisor])
            values, gradients = differentiate(both)
            divisors = nonzero(values[:, -1:])
            ratios = (values[:, :-1] / divisors)[:, :, None]
            # Where the divisor is held at its floor, it no longer varies.
            moving = (divisors == values[:, -1:])[:, :, None] * gradients[:, -1:]
            return np.nan_to_num((gradients[:, :-1] - ratios * moving) / divisors[:, :, None])

    def _jacobian_of_settling(self, places: Places, X: Matrix, active: Activation) -> Array:
        """By the chain rule, through the kernels' shares and through their answers."""
        by_shares, by_answers = places.derivatives(active.kernels, active.posterior, active.points)
        gradients = self.basis.differentiate(X, active, by_shares[:, :, None])[1]
        if places.slopes is not None:
            by_points = places.slopes.gradients(active.kernels, active.points, by_answers)
            gradients += self.basis.subspace.pulled_back(by_points, X)
        return gradients
