"""Fitting the exact eigenmap, and its Nyström extension."""

import numpy as np

from .._core.arrays import Array, Matrix, group_indices
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, GraphOptions, expand_copies, joined_to_largest
from .._maps import AffinityMap, NystromMap, signatures_of
from .._solve import Eigenproblem, graph_eigenvectors, output_factors
from .options import Fit
from .steps import graph_of
from .tiny_groups import without_tiny_groups
from .tuning import Tuning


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

    def embedded(graph: Graph) -> tuple[Array, Array, Array]:
        is_separate = options.on_disconnected == "separate"
        separate = graph.components if is_separate else np.zeros_like(graph.components)
        return separate, *_embed_separately(graph, rows, separate, n_components, tuning, run)

    with run.stage("solving"):
        separate, values, coordinates = embedded(graph)
        while (
            better := graph.completed_if_tied(values[np.bincount(separate).argmax()], n_components)
        ) is not graph:
            graph = better
            separate, values, coordinates = embedded(graph)
        share = options.tiny_share
        joined = without_tiny_groups(graph, coordinates, n_components, share, tuning, run)
        if joined is not graph:
            graph = joined
            values, coordinates = _embed_separately(
                graph, rows, separate, n_components, tuning, run
            )
    values = np.ascontiguousarray(values[:, :n_components])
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
    eigenvalues = values[np.bincount(separate).argmax()].copy()
    return Fit(model, eigenvalues, coordinates, graph.unbridged_components, weights=weights)


def _kept_vertices(rows: Rows) -> Array | slice:
    """The vertices that a new row may be joined to."""
    if rows.table is not None:  # a new row may store its distance from any one of the copies
        return rows.vertex
    if rows.metric is not None and rows.is_empty.any() and len(rows.is_empty) > 2:
        return np.flatnonzero(~rows.is_empty)
    return slice(None)


def _embed_separately(
    graph: Graph, rows: Rows, separate: Array, n_components: int, tuning: Tuning, run: Runner
) -> tuple[Array, Array]:
    """The eigenvalues of each of the ``separate`` components, and every vertex's coordinates.

    After the wanted eigenvalues comes an estimate of the next, which is infinite if there is none.
    """
    groups = group_indices(separate, separate.max() + 1)
    values, coordinates = (
        np.tile(np.r_[np.zeros(n_components), np.inf], (len(groups), 1)),
        np.zeros((len(separate), n_components)),
    )
    for at, members in enumerate(groups):
        count = min(n_components, len(members) - 1)
        if count:
            weights = (
                graph.padded_weights
                if len(groups) == 1
                else graph.padded_weights[members][:, members]
            )
            degrees = graph.degrees[members]
            components = np.unique(graph.components[members], return_inverse=True)[1]
            components = joined_to_largest(rows.points, rows.metric, components, count + 1, run)
            problem = Eigenproblem(weights, degrees, components, count, tuning.steps)
            found, vectors = graph_eigenvectors(problem, run, with_spares=True)
            values[at, :count], vectors = found[:count], vectors[:, :count]
            values[at, -1] = found[count:].min(initial=np.inf)
            coordinates[members, :count] = vectors * output_factors(vectors, degrees)
    return values, coordinates
