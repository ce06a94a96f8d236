"""A linear map of the input."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Matrix, unit_rows


@dataclass(frozen=True)
class LinearMap:
    cosine: bool
    components: Array  # (d, D)
    intercept: Array  # (d,)

    def __call__(self, X: Matrix) -> Array:
        X = unit_rows(X) if self.cosine else X.astype(np.float64, copy=False)
        return np.asarray(X @ self.components.T + self.intercept)
