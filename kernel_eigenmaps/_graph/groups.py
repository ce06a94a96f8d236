"""Small groups of vertices, and whether they should take one of a clustering's few coordinates.

A group of a few vertices that hangs from the rest has a low eigenvalue, though it is too small to
be a cluster. Conversely, a true cluster with fewer rows than ``n_neighbors`` has a high one,
because its rows must choose some neighbours outside it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._core.arrays import Array, Matrix, entry_rows, with_narrow_indices
from .graph import Graph

_CLEAR_GAP = 1.5  # a gap is clear if it is this many times the longest link within any cluster
# A single row needs a wider gap, since ordinary outliers reach the usual one.
_CLEAR_GAP_OF_ONE = 3.0
# An eigenvector's peak is the set of vertices at which it exceeds this share of its largest entry.
_PEAK_SHARE = 0.25
# An eigenvector belongs to a tiny group if its peak is tiny, and holds over this share of its
# squared length.
_LOCAL_SHARE = 0.5


def with_gaps_cut(lengths: Matrix, most_gaps: int, fewest: float, n_neighbors: int) -> Matrix:
    """The edges, without those by which a small group reaches across a clear gap.

    The gaps are the longest links of a spanning tree, as in single linkage. A group counts if it
    has from ``fewest`` to ``n_neighbors`` vertices.
    """
    tree = csgraph.minimum_spanning_tree(lengths)
    links = np.sort(tree.data)[::-1]
    n_cuts = min(most_gaps - (lengths.shape[0] - 1 - len(links)), len(links) - 1)
    clear = [at for at in range(n_cuts) if links[at] > _CLEAR_GAP * links[at + 1]]
    if not clear:
        return lengths
    longest_within = links[clear[-1] + 1]
    tree.data[tree.data > longest_within] = 0
    tree.eliminate_zeros()
    groups = csgraph.connected_components(tree, directed=False)[1]
    sizes, tails = np.bincount(groups)[groups], entry_rows(lengths)
    is_small = (sizes >= fewest) & (sizes <= n_neighbors)
    nearest = np.full(len(sizes), np.inf)
    np.minimum.at(nearest, tails, lengths.data)
    is_small &= (sizes > 1) | (nearest > _CLEAR_GAP_OF_ONE * longest_within)
    heads, lengths = lengths.indices, lengths.copy()
    lengths.data[(is_small[tails] | is_small[heads]) & (groups[tails] != groups[heads])] = 0
    lengths.eliminate_zeros()
    return lengths


def in_tiny_groups(vectors: Array, degrees: Array, n_wanted: int, tiny_share: float) -> Array:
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


def with_groups_joined(graph: Graph, is_member: Array) -> Graph | None:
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
