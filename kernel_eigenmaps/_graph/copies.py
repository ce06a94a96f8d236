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
    tails = entry_rows(weights)
    off_diagonal = np.where(tails != weights.indices, weights.data, 1)
    lightest = reduce_rows(np.minimum, off_diagonal, weights.indptr, 1)
    copies = np.flatnonzero(rows.source[rows.vertex] != np.arange(n_rows))
    owners = rows.vertex[copies]
    shares = lightest[owners] / np.bincount(owners)[owners]
    firsts = rows.source[owners]
    data = np.concatenate([weights.data, shares, shares, np.full(len(copies), self_weight)])
    tails = np.concatenate([rows.source[tails], firsts, copies, copies])
    heads = np.concatenate([rows.source[weights.indices], copies, firsts, copies])
    ends = tails.astype(np.int32), heads.astype(np.int32)
    expanded = sparse.csr_array((data * graph.unit, ends), shape=(n_rows, n_rows))
    expanded.eliminate_zeros()
    return expanded
