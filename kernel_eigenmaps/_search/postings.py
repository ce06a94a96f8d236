"""Exact nearest neighbours among sparse rows, by an inverted index."""

import numpy as np

from .._core.arrays import Array, Matrix, csr_arrays, reduce_rows, sparse_rows
from .._loops import loops


class PostingsIndex:
    """A search among sparse rows. With ``centered``, each row's own mean is taken off first."""

    block_rows = 1024

    def __init__(self, points: Matrix, centered: bool = False) -> None:
        self.points, self._centered = points, centered
        indptr, indices, values, shifts = self._parts(points)
        self._postings = loops.Postings(indptr, indices, values, points.shape[1], shifts)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.points, self._centered)

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        return self._postings.query(*self._parts(sparse_rows(queries)), k)

    def _parts(self, X: Matrix) -> tuple[Array, Array, Array, Array]:
        indptr, indices, values = csr_arrays(X if X.has_sorted_indices else X.sorted_indices())
        if not self._centered:
            return indptr, indices, values, np.zeros(len(indptr) - 1)
        return indptr, indices, values, reduce_rows(np.add, values, indptr, 0) / X.shape[1] ** 0.5
