"""Keeping tiny groups, which hang from the graph by a few edges, from taking the coordinates."""

import numpy as np

from .._core.arrays import Array
from .._core.runner import Runner
from .._graph import Graph, in_tiny_groups, with_groups_joined
from .._solve import Eigenproblem, graph_eigenvectors
from .tuning import Tuning

_MOST_ROUNDS = 12  # a real network has hundreds of tiny groups, and a round joins some dozens
_SPARE_VECTORS = 24  # each round looks through this many eigenvectors beyond those wanted


def without_tiny_groups(
    graph: Graph, vectors: Array | None, count: int, tiny_share: float, tuning: Tuning, run: Runner
) -> Graph:
    """The graph, with any tiny group joined to the rest if it would take a coordinate.

    ``vectors`` are the graph's ``count`` lowest eigenvectors, if they are known already. If no
    group needs joining, the same graph object is returned.
    """
    if tiny_share * len(graph.degrees) <= 1 or graph.components.max() >= count:
        return graph
    for _ in range(_MOST_ROUNDS):
        if vectors is None:
            n_vectors = min(count + _SPARE_VECTORS, len(graph.degrees) - 1)
            problem = Eigenproblem(
                graph.padded_weights, graph.degrees, graph.components, n_vectors, tuning.steps
            )
            vectors = graph_eigenvectors(problem, run, tolerance=tuning.polish_tolerance)[1]
        is_member = in_tiny_groups(vectors, graph.degrees, count, tiny_share)
        joined = with_groups_joined(graph, is_member) if np.any(is_member) else None
        if joined is None:
            break
        graph, vectors = joined, None
    return graph
