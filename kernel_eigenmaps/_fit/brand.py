"""Brand's fit: the eigenmap within the span of the basis.

    X ──► graph W ──┐
    │               ├──► ZWZᵀ and ZDZᵀ ──► Cholesky ──► G(x) = Vᵀz(x)
    └───► basis Z ──┘

The two small matrices are sums, so they can also be added up over several graphs.
"""

from functools import partial

from .._basis import Basis
from .._core.arrays import Matrix
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph
from .._maps import KernelMap
from .._solve import Features, Sums, independent_columns, solve_variant
from .eigenvectors import eigenmap_fit, on_mended_graph, spectrum_of
from .judging import require_enough_modes
from .kernels import kernels_and_graph
from .options import Fit, KernelOptions
from .plan import Plan
from .steps import basis_features, slope_penalty

_LARGE = 2000  # with more basis functions than this, the Cholesky factor repays BLAS's threads


def fit_brand(
    rows: Rows,
    plan: Plan,
    options: KernelOptions,
    streams: Streams,
    run: Runner,
    given: Matrix | None,
) -> Fit[KernelMap]:
    """On one graph of all the rows. The graph's own eigenvectors are found only to judge it."""
    placed, graph = kernels_and_graph(rows, plan, options.graph, streams, run, given)
    basis, tuning, count = placed.kernels.basis, plan.tuning, options.n_solved
    solve = partial(spectrum_of, rows=rows, tuning=tuning, run=run)
    with run.stage("summing matrices"):
        if graph.tiny_share:
            mended = on_mended_graph(solve, graph, options.n_components, options.tolerance, tuning)
            graph = mended.graph
        features, sums = sum_graph(basis, rows, graph, options.solve.ridge, run)

    with run.stage("solving", large_algebra=is_large_problem(basis)):
        values, coefficients = solve_variant(
            features, graph.padded_weights, sums, count, options.solve.variant, basis.constant, run
        )
        require_enough_modes(values, options.n_components, basis)
        count = min(len(values), len(graph.degrees) - 1)
        start = coefficients.select(slice(count)).on(features, run)
        spectrum = solve(graph, count, options.tolerance / 2, start=start)
        columns = independent_columns(start, options.n_components)
        V, values = coefficients.select(columns), values[columns]
        return eigenmap_fit(placed.kernels, V, values, features, spectrum, rows, plan, options, run)


def sum_graph(
    basis: Basis, rows: Rows, graph: Graph, ridge: float, run: Runner
) -> tuple[Features, Sums]:
    """Z on the graph's vertices, and the two small matrices."""
    features = basis_features(basis, rows, run)
    penalty = slope_penalty(basis, features, rows, graph.degrees, graph.spacing, ridge, run)
    return features, Sums.of(features, graph.padded_weights, penalty, run)


def is_large_problem(basis: Basis) -> bool:
    return basis.size > _LARGE
