"""From rows to their graph, and from the graph and the basis to the two small matrices."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from .._basis import Basis, Kernels
from .._core.arrays import Array, Matrix
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, GraphOptions, build_graph, warn_if_density_is_unseen
from .._solve import Features, Sums
from .options import KernelOptions


@dataclass(frozen=True)
class WholeGraph:
    """The sums of one graph, with the graph itself and Z on its vertices."""

    graph: Graph
    features: Features
    sums: Sums


def announced_graph(
    rows: Rows, options: GraphOptions, rng: np.random.Generator, run: Runner, given: Matrix | None
) -> Graph:
    """The graph as a stage of a fit, with the warnings that are due."""
    if given is None:
        warn_if_density_is_unseen(options, len(rows.source))
    with run.stage("building graph"):
        return build_graph(rows, options, rng, run, given).announced()


@contextmanager
def graph_meanwhile(
    rows: Rows,
    options: GraphOptions,
    rng: np.random.Generator,
    run: Runner,
    given: Matrix | None = None,
) -> Iterator[Callable[[], Graph]]:
    """As `announced_graph`, but built on another thread until it is asked for."""

    def announced() -> Graph:
        if given is None:
            warn_if_density_is_unseen(options, len(rows.source))
        with run.stage("building graph"):
            return built().announced()

    with run.meanwhile(lambda: build_graph(rows, options, rng, run, given)) as built:
        yield announced


def sum_in_memory(
    kernels: Kernels, rows: Rows, graph: Graph, options: KernelOptions, run: Runner
) -> WholeGraph:
    """Lean kernels are summed in a sketch, which is all that the polish needs of them."""
    with run.stage("summing matrices"):
        if kernels.survey is None:
            return sum_graph(kernels.basis, rows, graph, options.solve.ridge, run)
        sketch = Features.of(kernels.survey.sketch(kernels.basis, run))
        return WholeGraph(graph, sketch, Sums.of(sketch, graph.looped, None, run))


def sum_graph(basis: Basis, rows: Rows, graph: Graph, ridge: float, run: Runner) -> WholeGraph:
    features = basis_features(basis, rows, run)
    penalty = slope_penalty(basis, features, rows, graph.degrees, graph.spacing, ridge, run)
    return WholeGraph(graph, features, Sums.of(features, graph.looped, penalty, run))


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
    """P: on each kernel's slopes, ``ridge`` times the distortion of one of its rows at slope 1."""
    if not basis.local_dim or not ridge:
        return np.zeros(basis.size)
    costs = degrees * (spacing * (rows.space.scale / basis.chart.space.scale)) ** 2
    totals = features.transposed_times(np.column_stack([costs, np.ones_like(costs)]), run)
    cost, mass = totals[~basis.is_slope].T
    typical = cost / np.where(mass > 0, mass, 1)
    return np.asarray(ridge * np.repeat(typical, basis.local_dim + 1) * basis.is_slope)
