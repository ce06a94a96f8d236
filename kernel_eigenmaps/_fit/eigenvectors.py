"""An eigenmap's targets: the graph's own eigenvectors. A finished map is judged by them too."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._clustering.tiny_groups import with_tiny_groups_joined
from .._core.arrays import Array, Matrix, shortened
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, joined_to_largest
from .._maps import KernelMap
from .._solve import (
    Coefficients,
    Eigenproblem,
    Features,
    graph_eigenvectors,
    polish,
    residual_products,
    residuals_from,
    standardized,
)
from .judging import require_enough_modes, warn_if_far_from_graph, warn_if_uncovered
from .kernels import Kernels, PlacedKernels
from .options import Fit, KernelOptions
from .plan import Plan
from .steps import kernel_map, shortened_map
from .tuning import Tuning

_COLLAPSED = 1e-10  # a direction with under this share of the largest variance is no coordinate
_FEWEST_VECTORS = 24  # in which a round looks for tiny groups, once there are any
_MOST_ROUNDS = 12  # a real network has hundreds of such groups, and a round joins some dozens


@dataclass(frozen=True)
class Spectrum:
    """A graph's lowest eigenpairs after the constant: ``count`` of them, and then a few spares."""

    graph: Graph
    count: int
    values: Array
    vectors: Array  # by columns


Solved = TypeVar("Solved", bound=Spectrum)


def on_mended_graph(
    solve: Callable[[Graph, int, float], Solved],
    graph: Graph,
    count: int,
    tolerance: float,
    tuning: Tuning,
) -> Solved:
    """Solve for ``count`` eigenvectors, and again whenever they show a fault of the graph.

    An approximate search may have missed edges that decide the order of two eigenvalues. And in a
    clustering, a tiny group may have taken a coordinate.
    """
    found = solve(graph, count, tolerance)
    while (better := graph.completed_if_tied(found.values, count, tolerance**2)) is not graph:
        graph, found = better, solve(better, count, tolerance)
    wanted = asked = count, tolerance
    for _ in range(_MOST_ROUNDS):
        if (joined := with_tiny_groups_joined(graph, found.vectors, count)) is None:
            break
        n_vectors = max(count, min(_FEWEST_VECTORS, len(graph.degrees) - 1))
        graph, asked = joined, (n_vectors, tuning.polish_tolerance)
        found = solve(graph, *asked)
    return found if asked == wanted else solve(graph, *wanted)


def spectrum_of(
    graph: Graph,
    count: int,
    tolerance: float,
    *,
    rows: Rows,
    tuning: Tuning,
    run: Runner,
    start: Array | None = None,
    coarse: Matrix | None = None,
) -> Spectrum:
    """From any ``start``, or else from the small problem on any ``coarse`` basis."""
    # d coordinates tell only d + 1 components apart, so any further ones join the largest.
    components = joined_to_largest(rows.points, rows.metric, graph.components, count + 1, run)
    problem = Eigenproblem(graph.padded_weights, graph.degrees, components, count, tuning.steps)
    if coarse is None:
        pairs = graph_eigenvectors(problem, run, tolerance=tolerance, start=start)
    else:
        pairs = polish(coarse, problem, run, tolerance=tolerance, is_bridged=bool(graph.notice))
    return Spectrum(graph, count, *pairs)


def polished_spectrum(
    graph: Graph, placed: PlacedKernels, rows: Rows, options: KernelOptions, run: Runner
) -> Spectrum:
    tuning, coarse = options.tuning, None
    if placed.nearest is not None:
        coarse = placed.nearest.coarse_features(placed.kernels.basis, tuning.coarse_active, run)

    def solve(graph: Graph, count: int, tolerance: float) -> Spectrum:
        return spectrum_of(
            graph, count, tolerance, rows=rows, tuning=tuning, run=run, coarse=coarse
        )

    count = min(options.n_solved, len(graph.degrees) - 1)
    return on_mended_graph(solve, graph, count, options.tolerance, tuning)


def eigenmap_fit(
    kernels: Kernels,
    coefficients: Coefficients,
    values: Array,
    features: Features,
    spectrum: Spectrum,
    rows: Rows,
    plan: Plan,
    options: KernelOptions,
    run: Runner,
) -> Fit[KernelMap]:
    """The map of these eigenvalues in the common scale and signs, judged by the ``spectrum``."""
    graph, basis, n_rows = spectrum.graph, kernels.basis, len(rows.distinct)
    coefficients, embedding = standardized(coefficients, features, graph.degrees, run)
    if options.polishes:
        coefficients = replace(coefficients, matrix=shortened(coefficients.matrix))
        embedding = coefficients.on(features, run)
    model = kernel_map(kernels, coefficients, rows, plan.basis, options.graph, run)
    products = residual_products(
        embedding,
        spectrum.values,
        spectrum.vectors,
        spectrum.count,
        graph.degrees,
        graph.components,
    )
    has_warned = not basis.normalize and warn_if_uncovered(basis, features, coefficients, run)
    if not has_warned and not warn_if_far_from_graph(residuals_from(products), plan, n_rows):
        sizes = np.linalg.eigvalsh(embedding.T @ (embedding * graph.degrees[:, None]))
        require_enough_modes(sizes[sizes > _COLLAPSED * sizes[-1]], len(sizes), basis)
    model = shortened_map(model) if options.polishes else model
    return Fit(model, values, embedding, graph.unbridged_components, products)
