"""Cutting a small group loose, where it lies beyond a clear gap.

A true cluster with fewer rows than ``n_neighbors`` would otherwise have a high eigenvalue, because
its rows must choose some neighbours outside it.
"""

import numpy as np
from scipy.sparse import csgraph

from .._core.arrays import Matrix, entry_rows

_CLEAR_GAP = 1.5  # a gap is clear if it is this many times the longest link within any cluster
# A single row needs a wider gap, since ordinary outliers reach the usual one.
_CLEAR_GAP_OF_ONE = 3.0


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
