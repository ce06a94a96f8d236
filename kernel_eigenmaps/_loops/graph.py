"""The neighbour graph W: its edges, its Laplacian, and the two small matrices of a basis on it."""

import numpy as np
from scipy import sparse

from .array_types import Array, Matrix


def union(indptr: Array, indices: Array, values: Array) -> tuple[Array, Array, Array]:
    """The CSR arrays of the larger of a square, positive matrix and its transpose."""
    chosen = sparse.csr_array((values, indices, indptr), shape=(len(indptr) - 1,) * 2)
    edges = chosen.maximum(chosen.T).tocsr()
    return edges.indptr, edges.indices, edges.data


def write_laplacian(
    indptr: Array,
    indices: Array,
    weights: Array,
    scales: Array,
    first_row: int,
    columns: Array,
    values: Array,
) -> None:
    """Write some rows of I - SWS, for S = diag(scales). Each has its 1 before the entries of W.

    ``indptr`` is the slice of W's that starts at ``first_row``.
    """
    rows, entries = first_row + np.arange(len(indptr) - 1), slice(indptr[0], indptr[-1])
    scaled = -weights[entries] * np.repeat(scales[rows], np.diff(indptr)) * scales[indices[entries]]
    written = slice(indptr[0] + first_row, indptr[-1] + first_row + len(rows))
    columns[written] = np.insert(indices[entries], indptr[:-1] - indptr[0], rows)
    values[written] = np.insert(scaled, indptr[:-1] - indptr[0], 1)


class SmallMatrices:
    """Z(D - W)Zᵀ and ZDZᵀ, from CSR arrays of Z by rows, of its transpose, and of W."""

    def __init__(self, features: Matrix, transposed: Matrix, weights: Matrix) -> None:
        self._features, self._transposed, self._weights = features, transposed, weights
        self._degrees = sparse.diags_array(weights.sum(axis=1)).tocsr()

    def rows(self, start: int, stop: int) -> tuple[Array, Array, Array, Array]:
        """Some rows of both: the ``indptr`` and ``indices`` that they share, and their values."""
        functions = self._transposed[start:stop]
        weighted = functions @ self._degrees
        # As the real and imaginary parts of one matrix, they get the same entries.
        both = (weighted * (1 + 1j) - functions @ self._weights) @ self._features
        return both.indptr, both.indices, both.data.real, both.data.imag
