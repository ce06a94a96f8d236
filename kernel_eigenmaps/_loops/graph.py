"""The neighbour graph W: its edges, its scaling, and the two small matrices of a basis on it."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .array_types import Array, Matrix


def union(indptr: Array, indices: Array, values: Array) -> tuple[Array, Array, Array]:
    """The CSR arrays of the larger of a square, positive matrix and its transpose."""
    chosen = sparse.csr_array((values, indices, indptr), shape=(len(indptr) - 1,) * 2)
    edges = chosen.maximum(chosen.T).tocsr()
    return edges.indptr, edges.indices, edges.data


def components(indptr: Array, indices: Array) -> Array:
    """Each vertex's component in a symmetric graph. They are numbered by their first vertices."""
    edges = np.ones(len(indices), np.int8), indices, indptr
    graph = sparse.csr_array(edges, shape=(len(indptr) - 1,) * 2)
    # On a symmetric matrix strong components are the plain ones, found without a transpose.
    labels = csgraph.connected_components(graph, connection="strong")[1]
    firsts = np.unique(labels, return_index=True)[1]
    return np.argsort(np.argsort(firsts)).astype(np.int32)[labels]


def rescale(
    indptr: Array,
    indices: Array,
    weights: Array,
    row_scales: Array,
    column_scales: Array,
    values: Array,
) -> None:
    """Write the scaled weights of the rows that ``indptr`` spans to their places in ``values``."""
    entries = slice(indptr[0], indptr[-1])
    scales = np.repeat(row_scales, np.diff(indptr)) * column_scales[indices[entries]]
    values[entries] = weights[entries] * scales


class SmallMatrices:
    """Z(D - W)Zᵀ and ZDZᵀ, from CSR arrays of Z by rows, of its transpose, and of W."""

    def __init__(self, features: Matrix, transposed: Matrix, weights: Matrix) -> None:
        self._features, self._transposed, self._weights = features, transposed, weights
        self._degrees = sparse.diags_array(weights.sum(axis=1)).tocsr()

    def rows(self, chosen: Array) -> tuple[Array, Array, Array, Array]:
        """Some rows of both: the ``indptr`` and ``indices`` that they share, and their values."""
        functions = self._transposed[chosen]
        weighted = functions @ self._degrees
        # As the real and imaginary parts of one matrix, they get the same entries.
        both = (weighted * (1 + 1j) - functions @ self._weights) @ self._features
        return both.indptr, both.indices, both.data.real, both.data.imag
