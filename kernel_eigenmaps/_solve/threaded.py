"""A sparse matrix whose products with blocks of vectors run on threads."""

import operator
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, row_blocks
from .._core.runner import Runner

SINGLE_ABOVE = 8192  # rows, from which on float32 is worth its rounding
_PIECE_ENTRIES = 2**17  # a smaller piece does not repay the start of a thread
_MOST_PIECES = 4


class Threaded:
    """A CSR array in pieces of rows. They do not depend on the threads, and so no sum does."""

    def __init__(self, matrix: Matrix, run: Runner, dtype: Any = np.float64) -> None:
        self.shape, self.dtype, self._run = matrix.shape, dtype, run
        n_pieces = 2 ** int(np.log2(np.clip(matrix.nnz // _PIECE_ENTRIES, 1, _MOST_PIECES)))
        blocks = row_blocks(matrix.shape[0], -(-matrix.shape[0] // n_pieces))
        self._pieces = [(block, _piece(matrix, block, dtype)) for block in blocks]

    def __matmul__(self, vectors: Array) -> Array:
        if len(self._pieces) == 1:
            return self._rows_times(*self._pieces[0], vectors)
        vectors = np.ascontiguousarray(vectors)
        result = np.empty((self.shape[0], vectors.shape[1]), vectors.dtype)

        def multiply(piece: tuple[slice, Matrix]) -> None:
            result[piece[0]] = self._rows_times(*piece, vectors)

        self._run.each(multiply, self._pieces)
        return result

    def transposed_times(self, vectors: Array) -> Array:
        if len(self._pieces) == 1:
            return np.asarray(self._pieces[0][1].T @ vectors)
        total = self._run.total(lambda p: p[1].T @ vectors[p[0]], self._pieces, operator.add)
        return np.asarray(total)

    def _rows_times(self, rows: slice, piece: Matrix, vectors: Array) -> Array:
        return np.asarray(piece @ vectors)


class IdentityMinus(Threaded):
    """Multiplies by I - matrix, which would take as long to form as to apply ten times."""

    def _rows_times(self, rows: slice, piece: Matrix, vectors: Array) -> Array:
        product = piece @ vectors
        return np.asarray(np.subtract(vectors[rows], product, out=product))


def _piece(matrix: Matrix, rows: slice, dtype: Any) -> Matrix:
    indptr = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(indptr[0], indptr[-1])
    parts = (
        matrix.data[entries].astype(dtype, copy=False),
        matrix.indices[entries],
        indptr - indptr[0],
    )
    return sparse.csr_array(parts, shape=(len(indptr) - 1, matrix.shape[1]))
