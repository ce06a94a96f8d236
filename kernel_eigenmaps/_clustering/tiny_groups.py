"""Keeping tiny groups from taking one of a clustering's few coordinates.

A group of a few vertices that hangs from the rest has a low eigenvalue, though it is too small to
be a cluster. Its eigenvector gives it away.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._core.arrays import Array, entry_rows, with_narrow_indices
from .._graph import Graph

# An eigenvector's peak is the set of vertices at which it exceeds this share of its largest entry.
_PEAK_SHARE = 0.25
# An eigenvector belongs to a tiny group if its peak is tiny, and holds over this share of its
# squared length.
_LOCAL_SHARE = 0.5


def with_tiny_groups_joined(graph: Graph, vectors: Array, count: int) -> Graph | None:
    """None, unless a tiny group would take one of the first ``count`` of these eigenvectors."""
    if graph.tiny_share * len(graph.degrees) <= 1 or graph.components.max() >= count:
        return None
    is_member = _in_tiny_groups(vectors, graph.degrees, count, graph.tiny_share)
    return _joined(graph, is_member) if is_member.any() else None


def _in_tiny_groups(vectors: Array, degrees: Array, n_wanted: int, tiny_share: float) -> Array:
    """The vertices of tiny groups whose own eigenvectors come before the last one wanted."""
    is_member, n_usable = np.zeros(len(degrees), bool), 0
    for vector in vectors.T:
        is_peak = np.abs(vector) > _PEAK_SHARE * np.abs(vector).max()
        energies = degrees * np.square(vector)
        if is_peak.mean() < tiny_share and energies[is_peak].sum() > _LOCAL_SHARE * energies.sum():
            is_member |= is_peak
        elif (n_usable := n_usable + 1) == n_wanted:
            break
    return is_member


def _joined(graph: Graph, is_member: Array) -> Graph | None:
    """The graph in which these vertices no longer hold together; None if nothing changes.

    Each loses its edges within its group, and is joined instead to the outside vertex that the
    group has its heaviest edge to. So it goes wherever that vertex goes.
    """
    weights, members = graph.weights, np.flatnonzero(is_member)
    groups = np.full(len(is_member), -1)
    groups[members] = csgraph.connected_components(weights[members][:, members], directed=False)[1]
    tails, heads = entry_rows(weights), weights.indices
    leaving = np.flatnonzero(is_member[tails] & ~is_member[heads])
    if not len(leaving):
        return None
    leaving = leaving[np.argsort(-weights.data[leaving], kind="stable")]
    joined, firsts = np.unique(groups[tails[leaving]], return_index=True)
    is_joined = np.isin(groups, joined)
    members = np.flatnonzero(is_joined)
    own = np.searchsorted(joined, groups[members])
    heaviest = leaving[firsts][own]
    # A member's new edge outweighs those that it keeps, so that it forms no new group with them.
    outward = np.bincount(tails[leaving], weights.data[leaving], len(groups))[members]
    strengths = outward + weights.data[heaviest] / np.bincount(own)[own]
    added = sparse.csr_array((strengths, (members, heads[heaviest])), shape=weights.shape)
    kept = weights.copy()
    kept.data[is_joined[tails] & is_joined[heads]] = 0
    return replace(graph, weights=with_narrow_indices((kept + added + added.T).tocsr()))
