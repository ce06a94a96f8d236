"""Fitting the exact eigenmap, and its Nyström extension."""

import numpy as np

from .._core.arrays import Array, Matrix, group_indices
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, GraphOptions, expand_copies, joined_to_largest
from .._maps import AffinityMap, NystromMap, signatures_of
from .._solve import graph_eigenvectors, output_factors
from .result import Fit
from .summing import announced_graph


def fit_exact_map(
    rows: Rows,
    options: GraphOptions,
    n_components: int,
    streams: Streams,
    run: Runner,
    given: Matrix | None = None,
) -> Fit[NystromMap | AffinityMap | None]:
    """A ``given`` graph has no rule for new rows, and so leaves no map, unless it is X itself."""
    graph = announced_graph(rows, options, streams.graph, run, given)
    parts = graph.labels if options.on_disconnected == "separate" else np.zeros_like(graph.labels)
    with run.stage("solving"):
        values, coordinates = _embed_parts(graph, rows, parts, n_components, run)
    model: NystromMap | AffinityMap | None = None
    if options.metric == "affinity":
        model = AffinityMap(signatures_of(rows.data), coordinates, graph.density, parts, values)
    elif graph.rule is not None:
        model = NystromMap(
            rows.space,
            rows.points,
            coordinates,
            graph.density,
            parts,
            values,
            graph.rule,
            min(options.n_neighbors, len(parts) - 1),
            None if options.radius is None else options.radius / rows.space.scale,
        )
    weights = expand_copies(graph, rows, options.self_weight)
    eigenvalues = values[np.bincount(parts).argmax()].copy()
    return Fit(model, eigenvalues, coordinates, graph.pieces, weights=weights)


def _embed_parts(
    graph: Graph, rows: Rows, parts: Array, n_components: int, run: Runner
) -> tuple[Array, Array]:
    groups = group_indices(parts, parts.max() + 1)
    values, coordinates = (
        np.zeros((len(groups), n_components)),
        np.zeros((len(parts), n_components)),
    )
    for part, members in enumerate(groups):
        count = min(n_components, len(members) - 1)
        if count:
            weights = graph.looped if len(groups) == 1 else graph.looped[members][:, members]
            degrees = graph.degrees[members]
            labels = np.unique(graph.labels[members], return_inverse=True)[1]
            labels = joined_to_largest(rows.points, rows.metric, labels, count + 1, run)
            values[part, :count], vectors = graph_eigenvectors(weights, degrees, labels, count, run)
            coordinates[members, :count] = vectors * output_factors(vectors, degrees)
    return values, coordinates
