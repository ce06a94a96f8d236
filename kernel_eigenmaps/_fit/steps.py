"""The steps that several recipes share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from .._basis import Basis, BasisOptions, Inverse
from .._core.arrays import Array, Matrix, shortened
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import (
    Graph,
    GraphOptions,
    build_graph,
    joined_to_largest,
)
from .._maps import KernelMap, images_under
from .._solve import Coefficients, Eigenproblem, Features, Places, independent_columns
from .kernels import Kernels
from .options import KernelOptions, SolveOptions


@contextmanager
def graph_meanwhile(
    rows: Rows,
    options: GraphOptions,
    rng: np.random.Generator,
    run: Runner,
    given: Matrix | None = None,
) -> Iterator[Callable[[], Graph]]:
    """Build the graph on another thread. Asking for it is a stage, and gives its warnings."""

    def finish() -> Graph:
        with run.stage("building graph"):
            return built().announced()

    with run.meanwhile(partial(build_graph, rows, options, rng, run, given)) as built:
        yield finish


def graph_of(
    rows: Rows, options: GraphOptions, rng: np.random.Generator, run: Runner, given: Matrix | None
) -> Graph:
    with run.stage("building graph"):
        return build_graph(rows, options, rng, run, given).announced()


def eigenproblem_of(graph: Graph, rows: Rows, options: KernelOptions, run: Runner) -> Eigenproblem:
    count = options.solve.n_components
    if options.solve.coordinates == "independent" and count > 1:
        count = 4 * count + 8  # more are solved for, and the independent ones are chosen later
    # d coordinates can tell only d + 1 components apart. If there are more, the small ones join the
    # large.
    components = joined_to_largest(rows.points, rows.metric, graph.components, count + 1, run)
    return Eigenproblem(
        graph.padded_weights, graph.degrees, components, count, options.tuning.steps
    )


def chosen_columns(
    coefficients: Coefficients, features: Features, options: SolveOptions, run: Runner
) -> Array | slice:
    """Which of the map's coordinates to keep, if more were solved for than are wanted."""
    if coefficients.n_components <= options.n_components:
        return slice(None)
    return independent_columns(coefficients.on(features, run), options.n_components)


def kernel_map(
    kernels: Kernels,
    coefficients: Coefficients | Places,
    rows: Rows,
    basis_options: BasisOptions,
    graph_options: GraphOptions | None,
    run: Runner,
) -> KernelMap:
    """The finished map, with its inverse. ``rows`` are all the data, or a random sample of it."""
    basis, inverse = kernels.basis, None
    if not basis.is_pairwise:
        last_step = partial(images_under, basis, coefficients)
        inverse = Inverse.fit(basis, last_step, rows.data, rows.distinct, run)
    return KernelMap(
        basis,
        coefficients,
        inverse,
        kernels.novelty_radius,
        replace(basis_options, centers=None),
        graph_options,
        n_outlier_kernels=kernels.n_outlier_kernels,
    )


def with_coefficients(
    model: KernelMap, coefficients: Coefficients | Places, sample: Rows, run: Runner
) -> KernelMap:
    """Another map on the same kernels."""
    kernels = Kernels(model.basis, model.novelty_radius, model.n_outlier_kernels)
    options = model.basis_options, model.graph_options
    return with_short_inverse(kernel_map(kernels, coefficients, sample, *options, run))


def with_short_inverse(model: KernelMap) -> KernelMap:
    """The centres' images with only the digits of float32, so that they are saved at half size."""
    if model.inverse is None:
        return model
    return replace(model, inverse=replace(model.inverse, images=shortened(model.inverse.images)))


def basis_features(basis: Basis, rows: Rows, run: Runner) -> Features:
    """Z on the vertices. With every kernel active it is dense, so it is recomputed, not held."""
    if basis.is_sparse:
        return Features.of(basis.matrix(rows.data, rows.source, run))
    shape = len(rows.source), basis.size
    return Features(lambda chosen: basis.evaluate(rows.data[rows.source[chosen]]), shape)


def slope_penalty(
    basis: Basis,
    features: Features,
    rows: Rows,
    degrees: Array,
    spacing: Array,
    ridge: float,
    run: Runner,
) -> Array:
    """The diagonal of the penalty P, which is zero except on the slopes.

    A slope of 1 costs ``ridge`` times the distortion that it would give one of its kernel's rows.
    """
    if not basis.local_dim or not ridge:
        return np.zeros(basis.size)
    costs = degrees * (spacing * (rows.space.scale / basis.subspace.space.scale)) ** 2
    totals = features.transposed_times(np.column_stack([costs, np.ones_like(costs)]), run)
    cost, mass = totals[~basis.is_slope].T
    typical = cost / np.where(mass > 0, mass, 1)
    return np.asarray(ridge * np.repeat(typical, basis.local_dim + 1) * basis.is_slope)
