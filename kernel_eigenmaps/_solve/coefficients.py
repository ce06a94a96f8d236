"""The last step of a map: from the basis z to the coordinates y."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array, Matrix, saturated
from .._core.runner import Runner
from .sums import Features

SMALLEST_DIVISOR = 1e-100  # keeps a ratio, and its square, finite


@dataclass(frozen=True)
class Coefficients:
    """y = Vᵀz / v₁ᵀz + b, where the division and b are the variant's to use or not."""

    matrix: Array  # (J, d), V
    intercept: Array  # (d,), b
    divisor: Array | None = None  # (J,), v₁

    @classmethod
    def linear(cls, matrix: Array, divisor: Array | None = None) -> "Coefficients":
        return cls(np.ascontiguousarray(matrix), np.zeros(matrix.shape[1]), divisor)

    @classmethod
    def affine(cls, matrix: Array) -> "Coefficients":
        return cls(np.ascontiguousarray(matrix[:-1]), matrix[-1].copy())

    @property
    def n_components(self) -> int:
        return len(self.intercept)

    def __call__(self, Z: Matrix) -> Array:
        Y = Z @ self.matrix
        if self.divisor is not None:
            with np.errstate(over="ignore"):
                Y /= nonzero(Z @ self.divisor)[:, None]
        return np.asarray(Y + self.intercept)

    def on(self, features: Features, run: Runner, dtype: Any = np.float64) -> Array:
        Y = features.times(self.matrix, run)
        if self.divisor is not None:
            with np.errstate(over="ignore"):
                Y /= self.divisors(features, run)[:, None]
        if self.intercept.any():
            Y += self.intercept
        return saturated(Y, dtype)

    def divisors(self, features: Features, run: Runner) -> Array:
        """v₁ᵀz for each row."""
        if self.divisor is None:
            return np.ones(features.shape[0])
        return nonzero(features.times(self.divisor[:, None], run)[:, 0])

    def select(self, columns: Array | slice, factors: Array | float = 1.0) -> "Coefficients":
        matrix = np.ascontiguousarray(self.matrix[:, columns] * factors)
        return replace(self, matrix=matrix, intercept=self.intercept[columns] * factors)


def nonzero(divisors: Array) -> Array:
    return np.where(np.abs(divisors) < SMALLEST_DIVISOR, SMALLEST_DIVISOR, divisors)
