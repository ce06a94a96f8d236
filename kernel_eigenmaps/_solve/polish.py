"""Carrying the small problem's answer on to the eigenvectors of the whole graph."""

import numpy as np

from .._core.arrays import Array, Matrix
from .._core.runner import Runner
from .cholesky import cholesky_solver, plus_diagonal
from .exact import graph_eigenvectors
from .sums import Features, Sums
from .variants import Readout

_TOLERANCE = 1e-3  # far below what the basis can then reproduce


def polished(
    readout: Readout, features: Features, weights: Matrix, labels: Array, sums: Sums, run: Runner
) -> tuple[Array, Readout]:
    """The graph's own eigenvalues, and the degree-weighted least-squares fit of their vectors."""
    start = readout.on(features, run)
    values, targets = graph_eigenvectors(weights, labels, start.shape[1], _TOLERANCE, start)
    if readout.divisor is not None:
        features = features.divided_by(readout.divisors(features, run))
        sums = Sums.of(features, weights, sums.ridge, run)
    weighted = targets * weights.sum(axis=1)[:, None]
    products = features.transposed_times(weighted, run)
    has_intercept = bool(readout.intercept.any())
    if has_intercept:
        sums, products = sums.with_constant(), np.vstack([products, weighted.sum(axis=0)])
    fitted = cholesky_solver(plus_diagonal(sums.mass, sums.ridge))(products)
    return values, Readout.affine(fitted) if has_intercept else Readout.linear(
        fitted, readout.divisor
    )
