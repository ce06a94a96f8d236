"""Vertices that must have coordinates, and must not move any other: they hang by faint edges.

Whatever those weigh, such a vertex has the eigenvalue 1 to itself, and so takes no coordinate.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, with_narrow_indices
from .._core.metric import Metric
from .._core.runner import Runner
from .._search import make_index, query_all
from .graph import Graph

_FAINT = 1e-4  # of the median weight, for all of them together


def spread_holders(graph: Graph, n_guests: int, n_neighbors: int) -> Array:
    """For guests that are near to nothing: vertices all over the largest component."""
    components = graph.unbridged_components
    members = np.flatnonzero(components == np.bincount(components).argmax())
    return np.tile(members[:: -(-len(members) // n_neighbors)], (n_guests, 1))


def nearest_holders(
    guests: Matrix, groups: Array, hosts: Matrix, metric: Metric | None, run: Runner
) -> tuple[Array, Array]:
    """For each guest, the host that is nearest to any of its group; and how far that is."""
    squared, found = query_all(make_index(hosts, metric, run), guests, 1, run)
    order = np.argsort(squared[:, 0], kind="stable")
    _, firsts, owners = np.unique(groups[order], return_index=True, return_inverse=True)
    nearest = np.empty_like(order)
    nearest[order] = order[firsts[owners]]
    return found[nearest], np.sqrt(squared[nearest, 0])


def with_hanging(graph: Graph, is_guest: Array, holders: Array, self_weight: float) -> Graph:
    """The graph of the other vertices, with the guests put back in their places.

    Each hangs from the vertices on its row of ``holders``, and belongs to the first's component.
    """
    (n_guests, n_holders), n_hosts = holders.shape, len(graph.components)
    edges = sparse.triu(graph.weights, 1).data
    strength = _FAINT * np.median(edges) / n_guests if len(edges) else 1
    # Its edges must outweigh its loop, or it would come loose after all.
    strength = min(max(strength, self_weight / n_holders), 1)
    threads = csr_from_rows(np.full(holders.shape, strength, float), holders, n_hosts).copy()
    threads.sum_duplicates()
    loops = self_weight * sparse.eye_array(n_guests, format="csr")
    order = np.argsort(np.argsort(is_guest, kind="stable"))
    weights = sparse.block_array([[graph.weights, threads.T], [threads, loops]], format="csr")
    weights.eliminate_zeros()

    def extended(values: Array) -> Array:
        return np.concatenate([values, values[holders[:, 0]]])[order]

    return replace(
        graph,
        weights=with_narrow_indices(weights[order][:, order]),
        components=extended(graph.components),
        unbridged_components=extended(graph.unbridged_components),
        spacing=extended(graph.spacing),
        density=extended(graph.density),
    )
