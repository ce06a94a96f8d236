"""Putting loose vertices back into a graph that was built without them.

A loose vertex is an empty row, or a member of a group that is too small to deserve a coordinate.
It still needs a position, but it must not move any other vertex. So it hangs from a few neighbours
by faint edges. Its own eigenvalue is then about 1, whatever those edges weigh, which is far above
the eigenvalues that become coordinates.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, with_narrow_indices
from .._core.metric import Metric
from .._core.runner import Runner
from .._search import make_index, query_all
from .graph import Graph

# The faint edges to one neighbour each, summed over the loose vertices, weigh this share of the
# graph's median edge.
_FAINT = 1e-4


def scattered_neighbors(graph: Graph, n_loose: int, n_neighbors: int) -> Array:
    """Neighbours for loose vertices that are near to nothing, one row for each vertex.

    They are spread over the largest component, so that the vertex lands in its middle.
    """
    components = graph.unbridged_components
    members = np.flatnonzero(components == np.bincount(components).argmax())
    return np.tile(members[:: -(-len(members) // n_neighbors)], (n_loose, 1))


def nearest_to_groups(
    loose: Matrix, groups: Array, others: Matrix, metric: Metric | None, run: Runner
) -> tuple[Array, Array]:
    """For each ``loose`` point, the one of the ``others`` that is nearest to its whole group.

    Also returns the distance between that point and the group.
    """
    squared, found = query_all(make_index(others, metric, run), loose, 1, run)
    order = np.argsort(squared[:, 0], kind="stable")
    _, firsts, owners = np.unique(groups[order], return_index=True, return_inverse=True)
    nearest = np.empty_like(order)
    nearest[order] = order[firsts[owners]]
    return found[nearest], np.sqrt(squared[nearest, 0])


def with_hanging(graph: Graph, is_loose: Array, neighbors: Array, self_weight: float) -> Graph:
    """The graph of all the vertices, from the ``graph`` of those that are not loose.

    Each loose vertex hangs from the vertices on its row of ``neighbors``. It takes its component,
    spacing and density from the first of them.
    """
    (n_loose, n_neighbors), n_others = neighbors.shape, len(graph.components)
    edges = sparse.triu(graph.weights, 1).data
    strength = _FAINT * np.median(edges) / n_loose if len(edges) else 1
    # A vertex whose self-edge outweighed its other edges would get a low eigenvalue after all.
    strength = min(max(strength, self_weight / n_neighbors), 1)
    faint = csr_from_rows(np.full(neighbors.shape, strength, float), neighbors, n_others).copy()
    faint.sum_duplicates()
    self_edges = self_weight * sparse.eye_array(n_loose, format="csr")
    order = np.argsort(np.argsort(is_loose, kind="stable"))
    weights = sparse.block_array([[graph.weights, faint.T], [faint, self_edges]], format="csr")
    weights.eliminate_zeros()

    def extended(values: Array) -> Array:
        return np.concatenate([values, values[neighbors[:, 0]]])[order]

    return replace(
        graph,
        weights=with_narrow_indices(weights[order][:, order]),
        components=extended(graph.components),
        unbridged_components=extended(graph.unbridged_components),
        spacing=extended(graph.spacing),
        density=extended(graph.density),
    )
