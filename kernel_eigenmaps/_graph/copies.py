"""From the graph of the distinct rows to one of all the rows."""

import numpy as np
from scipy import sparse

from .._core.arrays import Matrix, csr_of, entry_rows, reduce_rows
from .._core.rows import Rows
from .graph import Graph


def expand_copies(graph: Graph, rows: Rows, self_weight: float) -> Matrix:
    """The graph on all input rows, in their order, and if it was given, in its units.

    Further copies of a row hang from the first by edges that together weigh as much as its
    lightest, so however many there are they do not pull the embedding towards them.
    """
    n_rows, weights = len(rows.vertex), graph.weights
    if np.array_equal(rows.source, np.arange(n_rows)) and weights.has_canonical_format:
        return csr_of(weights.indptr, weights.indices, weights.data * graph.unit, n_rows)
    # Each transposition renumbers one end of the edges, and sorts them in linear time.
    expanded, sources = weights * graph.unit, rows.source.astype(weights.indices.dtype)
    for _ in range(2):
        renumbered = csr_of(expanded.indptr, sources[expanded.indices], expanded.data, n_rows)
        expanded = renumbered.T.tocsr()
    copies = np.flatnonzero(rows.source[rows.vertex] != np.arange(n_rows))
    if len(copies):
        off_diagonal = np.where(entry_rows(weights) != weights.indices, weights.data, 1)
        lightest = reduce_rows(np.minimum, off_diagonal, weights.indptr, 1)
        owners = rows.vertex[copies]
        shares, firsts = lightest[owners] / np.bincount(owners)[owners], rows.source[owners]
        data = np.concatenate([shares, shares, np.full(len(copies), self_weight)])
        tails, heads = np.r_[firsts, copies, copies], np.r_[copies, firsts, copies]
        ends = tails.astype(np.int32), heads.astype(np.int32)
        expanded = expanded + sparse.csr_array((data * graph.unit, ends), shape=expanded.shape)
    expanded.eliminate_zeros()
    return expanded
