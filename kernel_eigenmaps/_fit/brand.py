"""Brand's fit: the eigenmap within the span of the basis.

    X ──► graph W ──┐
    │               ├──► ZWZᵀ and ZDZᵀ ──► Cholesky ──► G(x) = Vᵀz(x)
    └───► basis Z ──┘

The two small matrices are sums, so they can also be added up over several graphs.
"""

from dataclasses import replace
from functools import partial

from .._basis import Basis
from .._core.arrays import Array, Matrix
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph
from .._maps import KernelMap
from .._solve import (
    Features,
    Sums,
    graph_eigenvectors,
    least_squares,
    require_modes,
    residual_products,
    residuals_from,
    solve_variant,
    standardized,
)
from .judging import warn_if_far_from_graph, warn_if_uncovered
from .kernels import place_kernels
from .options import Fit, KernelOptions
from .plan import Plan
from .steps import (
    basis_features,
    chosen_columns,
    eigenproblem_of,
    graph_meanwhile,
    kernel_map,
    slope_penalty,
)
from .tiny_groups import without_tiny_groups

_LARGE = 2000  # with more basis functions than this, the Cholesky factor repays BLAS's threads


def fit_brand(
    rows: Rows,
    plan: Plan,
    options: KernelOptions,
    streams: Streams,
    run: Runner,
    given: Matrix | None,
) -> Fit[KernelMap]:
    """Solve Brand's problem on one graph of all the rows.

    The graph's own eigenvectors are then found too. They give the residuals; and if the plan says
    to polish, the map is fitted to them instead.
    """
    with graph_meanwhile(rows, options.graph, streams.graph, run, given) as built_graph:
        kernels = place_kernels(rows, plan, streams.map, run)
        basis, graph = kernels.basis, built_graph()

    with run.stage("summing matrices"):
        share = options.graph.tiny_share
        graph = without_tiny_groups(graph, None, options.n_components, share, plan.tuning, run)
        features, sums = sum_graph(basis, rows, graph, options.solve.ridge, run)

    with run.stage("solving", large_algebra=is_large_problem(basis)):
        problem = eigenproblem_of(graph, rows, options, run)
        values, coefficients = solve_variant(
            features,
            graph.padded_weights,
            sums,
            problem.count,
            options.solve.variant,
            basis.constant,
            run,
        )
        require_enough_modes(values, options.solve.n_components, basis)

        polishes = plan.recipe == "Brand's, then polished"
        count = min(len(values), len(graph.degrees) - 1)
        tolerance = plan.tuning.tight_tolerance if polishes else plan.tuning.polish_tolerance / 2
        eigenpairs = partial(graph_eigenvectors, run=run, tolerance=tolerance, with_spares=True)
        start = coefficients.select(slice(count)).on(features, run)
        exact_values, vectors = eigenpairs(replace(problem, count=count), start=start)
        while polishes and (better := graph.completed_if_tied(exact_values, count)) is not graph:
            graph, sums = better, Sums.of(features, better.padded_weights, sums.ridge, run)
            problem = replace(eigenproblem_of(graph, rows, options, run), count=count)
            exact_values, vectors = eigenpairs(problem, start=vectors)
        if polishes:
            values, targets = exact_values[:count], vectors[:, :count]
            coefficients = least_squares(
                coefficients, targets, features, graph.padded_weights, sums, run
            )

        columns = chosen_columns(coefficients, features, options.solve, run)
        coefficients = coefficients.select(columns)
        coefficients, embedding = standardized(coefficients, features, graph.degrees, run)
        model = kernel_map(kernels, coefficients, rows, plan.basis, options.graph, run)

        count = min(len(values), len(exact_values))
        products = residual_products(
            embedding, exact_values, vectors, count, graph.degrees, graph.components
        )
        if basis.normalize or not warn_if_uncovered(basis, features, coefficients, run):
            warn_if_far_from_graph(residuals_from(products), plan, len(rows.distinct))
    return Fit(model, values[columns], embedding, graph.unbridged_components, products)


def sum_graph(
    basis: Basis, rows: Rows, graph: Graph, ridge: float, run: Runner
) -> tuple[Features, Sums]:
    """Z on the graph's vertices, and the two small matrices."""
    features = basis_features(basis, rows, run)
    penalty = slope_penalty(basis, features, rows, graph.degrees, graph.spacing, ridge, run)
    return features, Sums.of(features, graph.padded_weights, penalty, run)


def is_large_problem(basis: Basis) -> bool:
    return basis.size > _LARGE


def require_enough_modes(values: Array, n_components: int, basis: Basis) -> None:
    cause = f"the rank of the {basis.size} basis functions on these rows"
    require_modes(values, n_components, cause, "change n_kernels, local_dim or bandwidth")
