"""A fitted kernel map, and what it can say about a block of rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._basis import Basis, BasisOptions, Inverse
from .._core.arrays import CACHE_VALUES, Array, Matrix
from .._graph import GraphOptions
from .._search import Index, make_index
from .._solve import Readout, Sums, nonzero
from .one_row import OneRowMap


@dataclass(frozen=True)
class KernelMap:
    basis: Basis
    readout: Readout
    inverse: Inverse | None  # None if X holds distances
    novelty_radius: float  # in working units
    basis_options: BasisOptions  # as asked for, without the array of given centres
    graph_options: GraphOptions | None  # None if it follows given coordinates
    sums: Sums | None = None  # what partial_fit goes on from
    n_stray: int = 0  # the last so many kernels lie on far junk rows, which stay novel

    def __call__(self, X: Matrix, index: Index) -> Array:
        return self.readout(self.basis.evaluate(X, index))

    @cached_property
    def one_row(self) -> OneRowMap | None:
        parts = self.basis, self.readout
        return OneRowMap(*parts) if OneRowMap.suits(*parts) else None

    def novelty(self, X: Matrix) -> Array:
        squared = self._usual_centers.query(self.basis.locate(X), 1)[0][:, 0]
        distances = np.sqrt(squared + self.basis.chart.squared_heights(X))
        return np.asarray(distances / self.novelty_radius)

    @cached_property
    def _usual_centers(self) -> Index:
        if not self.n_stray:
            return self.basis.index
        return make_index(self.basis.anchors[: -self.n_stray], self.basis.metric)

    @property
    def jacobian_block_rows(self) -> int:
        basis, d = self.basis, self.readout.n_components
        per_row = basis.n_active * (basis.local_dim + 1) * (basis.chart.n_dims + d)
        return max(16 * CACHE_VALUES // max(per_row, d * basis.chart.space.n_features), 1)

    def jacobian(self, X: Matrix) -> Array:
        readout = self.readout
        with np.errstate(over="ignore", invalid="ignore"):
            if readout.divisor is None:
                return np.nan_to_num(self.basis.differentiate(X, readout.coefficients)[1])
            both = np.column_stack([readout.coefficients, readout.divisor])
            values, gradients = self.basis.differentiate(X, both)
            divisors = nonzero(values[:, -1:])
            ratios = (values[:, :-1] / divisors)[:, :, None]
            # Where the divisor is held at its floor, it no longer varies.
            moving = (divisors == values[:, -1:])[:, :, None] * gradients[:, -1:]
            return np.nan_to_num((gradients[:, :-1] - ratios * moving) / divisors[:, :, None])
