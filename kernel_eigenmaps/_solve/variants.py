"""Brand's four ways from the small problem's eigenvectors to a map."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array, Matrix, saturated
from .._core.runner import Runner
from .coordinates import output_factors
from .small import constant_in_span, lowest_modes
from .sums import Features, Sums

VARIANTS = ("raw", "affine", "reweighted", "stochastic")
SMALLEST_DIVISOR = 1e-100  # keeps a ratio, and its square, finite


@dataclass(frozen=True)
class Readout:
    """y = Vᵀz / v₁ᵀz + b, where the division and b are the variant's to use or not."""

    coefficients: Array  # (J, d), V
    intercept: Array  # (d,), b
    divisor: Array | None = None  # (J,), v₁

    @classmethod
    def linear(cls, coefficients: Array, divisor: Array | None = None) -> "Readout":
        return cls(np.ascontiguousarray(coefficients), np.zeros(coefficients.shape[1]), divisor)

    @classmethod
    def affine(cls, coefficients: Array) -> "Readout":
        return cls(np.ascontiguousarray(coefficients[:-1]), coefficients[-1].copy())

    @property
    def n_components(self) -> int:
        return len(self.intercept)

    def __call__(self, Z: Matrix) -> Array:
        Y = Z @ self.coefficients
        if self.divisor is not None:
            with np.errstate(over="ignore"):
                Y /= nonzero(Z @ self.divisor)[:, None]
        return np.asarray(Y + self.intercept)

    def on(self, features: Features, run: Runner, dtype: Any = np.float64) -> Array:
        Y = features.times(self.coefficients, run)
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

    def select(self, columns: Array | slice, factors: Array | float = 1.0) -> "Readout":
        coefficients = np.ascontiguousarray(self.coefficients[:, columns] * factors)
        return replace(self, coefficients=coefficients, intercept=self.intercept[columns] * factors)


def nonzero(divisors: Array) -> Array:
    return np.where(np.abs(divisors) < SMALLEST_DIVISOR, SMALLEST_DIVISOR, divisors)


def solve_sums(
    sums: Sums, count: int, variant: str, constant: Array | None = None
) -> tuple[Array, Readout]:
    """Up to ``count`` eigenvalues and their map, for a variant that solves only once."""
    if constant is None and variant == "affine":
        appended = np.append(np.zeros_like(sums.moments), 1.0)
        values, vectors = lowest_modes(sums.with_constant(), count, appended)
        return values, Readout.affine(vectors)
    divides = variant in ("reweighted", "stochastic")
    if constant is not None:
        # v₁ᵀz = 1: dividing by it or appending it changes nothing, and the variants coincide.
        values, vectors = lowest_modes(sums, count, constant)
        return values, Readout.linear(vectors)
    first = constant_in_span(sums)
    if first is not None:
        values, vectors = lowest_modes(sums, count, first)
        return values, Readout.linear(vectors, first if divides else None)
    values, vectors = lowest_modes(sums, count + 1, None)
    if not divides or not len(values):
        return values[1:], Readout.linear(vectors[:, 1:])
    first = vectors[:, 0]
    first = first * np.sqrt(sums.volume / (first @ (sums.mass @ first)))
    return values[1:], Readout.linear(vectors[:, 1:], np.copysign(1, first @ sums.moments) * first)


def solve_variant(
    features: Features,
    weights: Matrix,
    sums: Sums,
    count: int,
    variant: str,
    constant: Array | None,
    run: Runner,
) -> tuple[Array, Readout]:
    """As ``solve_sums``, with the second pass over the graph that "stochastic" needs."""
    values, readout = solve_sums(sums, count, variant, constant)
    if variant != "stochastic" or readout.divisor is None:
        return values, readout
    divided = features.divided_by(readout.divisors(features, run))
    values, vectors = lowest_modes(
        Sums.of(divided, weights, sums.ridge, run), count, readout.divisor
    )
    return values, Readout.linear(vectors, readout.divisor)


def require_modes(values: Array, n_components: int, cause: str, remedy: str) -> None:
    if len(values) < n_components:
        raise ValueError(
            f"n_components={n_components} exceeds the limit of {len(values)} set by {cause}. "
            f"Lower n_components, or {remedy}."
        )


def standardized(
    readout: Readout, features: Features, degrees: Array, run: Runner
) -> tuple[Readout, Array]:
    """The map in the common scale and signs, and the embedding that it gives."""
    embedding = readout.on(features, run)
    factors = output_factors(embedding, degrees)
    return readout.select(slice(None), factors), embedding * factors
