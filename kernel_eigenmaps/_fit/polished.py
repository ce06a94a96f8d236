"""The default fit: the graph's own eigenvectors, and a map that follows them.

    X ──► graph W ──┐
    │               ├──► small problem ──► polish ──► blend ──► regression ──► G(x) = Vᵀz(x)
    └───► kernels ──┘

Brand's small problem, on a coarse form of the basis, gives only the first guess here.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import Array, Matrix, shortened
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph
from .._maps import KernelMap
from .._solve import (
    Coefficients,
    Features,
    Sums,
    polish,
    regress,
    residual_products,
    residuals_from,
    solve_coarse_problem,
    standardized,
)
from .blend import TrialOfMeans, choose_blend, lies_in_tight_groups
from .judging import warn_if_far_from_graph
from .kernels import place_and_search
from .options import Fit, KernelOptions
from .plan import Plan
from .steps import (
    chosen_columns,
    eigenproblem_of,
    graph_meanwhile,
    kernel_map,
    slope_penalty,
    with_short_inverse,
)
from .tiny_groups import without_tiny_groups
from .tuning import Tuning


def fit_polished(
    rows: Rows,
    plan: Plan,
    options: KernelOptions,
    streams: Streams,
    run: Runner,
    given: Matrix | None,
) -> Fit[KernelMap]:
    with graph_meanwhile(rows, options.graph, streams.graph, run, given) as built_graph:
        kernels, nearest, held_out = place_and_search(rows, plan, streams.map, run)[:3]
        graph = built_graph()

    with run.stage("summing matrices"):
        coarse = nearest.coarse_features(kernels.basis, plan.tuning.coarse_active, run)
        sums = Sums.of(Features.of(coarse), graph.padded_weights, None, run)

    with run.stage("solving"):
        count, values, vectors = _polished(graph, coarse, sums, rows, options, run)
        tuning, share = plan.tuning, options.graph.tiny_share
        better = graph.completed_if_tied(values, count, tuning.polish_tolerance**2)
        better = without_tiny_groups(better, vectors[:, :count], count, share, tuning, run)
        if better is not graph:
            graph, sums = better, Sums.of(Features.of(coarse), better.padded_weights, None, run)
            count, values, vectors = _polished(graph, coarse, sums, rows, options, run)
        targets = vectors[:, :count]

        basis = _blended(kernels.basis, nearest, held_out, targets, graph, plan)
        coefficients, features = _regressed(basis, nearest, targets, graph, rows, options, run)

        columns = chosen_columns(coefficients, features, options.solve, run)
        coefficients = standardized(coefficients.select(columns), features, graph.degrees, run)[0]
        # The polish is far less accurate than float32. So V is rounded to float32's digits, which
        # halves its size in a saved file.
        coefficients = Coefficients.linear(shortened(coefficients.matrix))
        embedding = coefficients.on(features, run)
        kernels = replace(kernels, basis=basis)
        model = kernel_map(kernels, coefficients, rows, plan.basis, options.graph, run)
        model = with_short_inverse(model)

        products = residual_products(
            embedding, values, vectors, count, graph.degrees, graph.components
        )
        warn_if_far_from_graph(residuals_from(products), plan, len(rows.distinct))
    return Fit(model, values[:count][columns], embedding, graph.unbridged_components, products)


def _polished(
    graph: Graph, coarse: Matrix, sums: Sums, rows: Rows, options: KernelOptions, run: Runner
) -> tuple[int, Array, Array]:
    """The number of eigenpairs wanted, and the eigenvalues and vectors with a few spare ones."""
    problem = eigenproblem_of(graph, rows, options, run)
    start = solve_coarse_problem(coarse, sums, problem, run)
    tolerance, is_bridged = options.tuning.polish_tolerance, bool(graph.notice)
    return problem.count, *polish(start, problem, run, tolerance=tolerance, is_bridged=is_bridged)


def _blended(
    basis: Basis, nearest: NearestCenters, held_out: Array, targets: Array, graph: Graph, plan: Plan
) -> Basis:
    """The basis with the blend that best predicts the held-out vertices' coordinates."""
    if not len(held_out):
        return basis
    trial = TrialOfMeans.of(basis, nearest, held_out, targets)
    if plan.basis.bandwidth != "auto":
        blends = [blend._replace(widening=1.0) for blend in plan.blends]
        return choose_blend(basis, blends, trial.mean_error)
    if lies_in_tight_groups(targets, graph.padded_weights, plan.tuning.tight_share):
        narrow = plan.tuning.tight_blends[0]
        chosen = choose_blend(basis, plan.tuning.tight_blends, trial.typical_error)
        if chosen.n_active == narrow.n_active:
            return chosen
    return choose_blend(basis, plan.blends, trial.mean_error)


def _regressed(
    basis: Basis,
    nearest: NearestCenters,
    targets: Array,
    graph: Graph,
    rows: Rows,
    options: KernelOptions,
    run: Runner,
) -> tuple[Coefficients, Features]:
    """The V that follows the targets, and Z on all the vertices."""
    sample = _regression_rows(nearest.kernels[:, 0], basis.n_kernels, options.tuning)
    features = Features.of(nearest[sample].features(basis, run))
    degrees, spacing = graph.degrees[sample], graph.spacing[sample]
    ridge = slope_penalty(basis, features, rows, degrees, spacing, options.solve.ridge, run)
    V = regress(features.stored, basis.local_dim + 1, targets[sample], degrees, ridge, run)
    if len(degrees) < len(targets):
        shape = len(targets), basis.size
        features = Features(partial(nearest.evaluate, basis), shape, is_sparse=True)
    return Coefficients.linear(V), features


def _regression_rows(owners: Array, n_kernels: int, tuning: Tuning) -> Array | slice:
    """The rows that V is fitted to: an even sample, plus all rows of a kernel that it starves."""
    wanted = tuning.regression_rows_per_kernel
    step = len(owners) // (wanted * n_kernels)
    if step < 2:
        return slice(None)
    chosen = (np.bincount(owners[::step], minlength=n_kernels) < wanted // 10)[owners]
    chosen[::step] = True
    return np.flatnonzero(chosen)
