"""Brand's four ways from the small problem's eigenvectors to a map."""

import numpy as np

from .._core.arrays import Array, Matrix
from .._core.runner import Runner
from .coefficients import Coefficients
from .coordinates import output_factors
from .small import constant_in_span, lowest_modes
from .sums import Features, Sums

VARIANTS = ("raw", "affine", "reweighted", "stochastic")


def solve_sums(
    sums: Sums, count: int, variant: str, constant: Array | None = None
) -> tuple[Array, Coefficients]:
    """Up to ``count`` eigenvalues and their map, for a variant that solves only once."""
    if constant is None and variant == "affine":
        appended = np.append(np.zeros_like(sums.moments), 1.0)
        values, vectors = lowest_modes(sums.with_constant(), count, appended)
        return values, Coefficients.affine(vectors)
    divides = variant in ("reweighted", "stochastic")
    if constant is not None:
        # v₁ᵀz = 1: dividing by it or appending it changes nothing, and the variants coincide.
        values, vectors = lowest_modes(sums, count, constant)
        return values, Coefficients.linear(vectors)
    first = constant_in_span(sums)
    if first is not None:
        values, vectors = lowest_modes(sums, count, first)
        return values, Coefficients.linear(vectors, first if divides else None)
    values, vectors = lowest_modes(sums, count + 1, None)
    if not divides or not len(values):
        return values[1:], Coefficients.linear(vectors[:, 1:])
    first = vectors[:, 0]
    first = first * np.sqrt(sums.volume / (first @ (sums.mass @ first)))
    return values[1:], Coefficients.linear(
        vectors[:, 1:], np.copysign(1, first @ sums.moments) * first
    )


def solve_variant(
    features: Features,
    weights: Matrix,
    sums: Sums,
    count: int,
    variant: str,
    constant: Array | None,
    run: Runner,
) -> tuple[Array, Coefficients]:
    """As ``solve_sums``, with the second pass over the graph that "stochastic" needs."""
    values, coefficients = solve_sums(sums, count, variant, constant)
    if variant != "stochastic" or coefficients.divisor is None:
        return values, coefficients
    divided = features.divided_by(coefficients.divisors(features, run))
    values, vectors = lowest_modes(
        Sums.of(divided, weights, sums.ridge, run), count, coefficients.divisor
    )
    return values, Coefficients.linear(vectors, coefficients.divisor)


def require_modes(values: Array, n_components: int, cause: str, remedy: str) -> None:
    if len(values) < n_components:
        raise ValueError(
            f"n_components={n_components} exceeds the limit of {len(values)} set by {cause}. "
            f"Lower n_components, or {remedy}."
        )


def standardized(
    coefficients: Coefficients, features: Features, degrees: Array, run: Runner
) -> tuple[Coefficients, Array]:
    """The map in the common scale and signs, and the embedding that it gives."""
    embedding = coefficients.on(features, run)
    factors = output_factors(embedding, degrees)
    return coefficients.select(slice(None), factors), embedding * factors


class Readout:
    """The name under which the oldest pickles of a transformational embedding hold its map."""
