"""Fitting the exact eigenmap, and its Nyström extension."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.arrays import Array, Matrix, group_indices
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, GraphOptions, expand_copies
from .._maps import AffinityMap, NystromMap, signatures_of
from .._solve import output_factors
from .eigenvectors import Spectrum, on_mended_graph, spectrum_of
from .options import Fit
from .steps import graph_of
from .tuning import Tuning

_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _Embedding(Spectrum):
    """Its vectors are the coordinates, and its values those of the largest component."""

    separate: Array  # each vertex's component, if those are embedded separately; else zeros
    values_of_each: Array  # a row for each such component


def fit_exact_map(
    rows: Rows,
    options: GraphOptions,
    n_components: int,
    tuning: Tuning,
    streams: Streams,
    run: Runner,
    given: Matrix | None = None,
) -> Fit[NystromMap | AffinityMap | None]:
    """Embed the graph, and build the map for new rows.

    A ``given`` graph has no rule for joining new rows to it, so it leaves no map. The exception is
    metric="affinity", where new rows bring their own edges.
    """
    graph = graph_of(rows, options, streams.graph, run, given)
    with run.stage("solving"):
        is_separate = options.on_disconnected == "separate"
        solve = partial(_embedded, rows=rows, is_separate=is_separate, tuning=tuning, run=run)
        found = on_mended_graph(solve, graph, n_components, _TOLERANCE, tuning)
    graph, separate, values = found.graph, found.separate, found.values_of_each
    coordinates = np.ascontiguousarray(found.vectors)
    model: NystromMap | AffinityMap | None = None
    if options.metric == "affinity":
        model = AffinityMap(signatures_of(rows.data), coordinates, graph.density, separate, values)
    elif graph.rule is not None:
        kept = _kept_vertices(rows)
        model = NystromMap(
            rows.space,
            np.arange(len(rows.vertex))[:, None] if rows.table is not None else rows.points[kept],
            coordinates[kept],
            graph.density[kept],
            separate[kept],
            values,
            graph.rule,
            min(options.n_neighbors, len(separate[kept]) - 1),
            None if options.radius is None else options.radius / rows.space.length_unit,
        )
        if rows.metric is not None and rows.is_empty.any():
            coordinates[rows.is_empty] = model(rows.points[rows.is_empty])
    weights = expand_copies(graph, rows, options.self_weight)
    eigenvalues = found.values[:n_components].copy()
    return Fit(model, eigenvalues, coordinates, graph.unbridged_components, weights=weights)


def _kept_vertices(rows: Rows) -> Array | slice:
    """The vertices that a new row may be joined to."""
    if rows.table is not None:  # a new row may store its distance from any one of the copies
        return rows.vertex
    if rows.metric is not None and rows.is_empty.any() and len(rows.is_empty) > 2:
        return np.flatnonzero(~rows.is_empty)
    return slice(None)


def _embedded(
    graph: Graph,
    count: int,
    tolerance: float,
    *,
    rows: Rows,
    is_separate: bool,
    tuning: Tuning,
    run: Runner,
) -> _Embedding:
    separate = graph.components if is_separate else np.zeros_like(graph.components)
    groups = group_indices(separate, separate.max() + 1)
    values, coordinates = np.zeros((len(groups), count)), np.zeros((len(separate), count))
    largest, of_largest = np.bincount(separate).argmax(), np.zeros(count)
    for at, members in enumerate(groups):
        if n_found := min(count, len(members) - 1):
            own = graph if len(groups) == 1 else graph.of_component(members)
            found = spectrum_of(own, n_found, tolerance, rows=rows, tuning=tuning, run=run)
            values[at, :n_found], vectors = found.values[:n_found], found.vectors[:, :n_found]
            coordinates[members, :n_found] = vectors * output_factors(vectors, own.degrees)
            if at == largest:
                of_largest = found.values if n_found == count else values[at]
    return _Embedding(graph, count, of_largest, coordinates, separate, values)
