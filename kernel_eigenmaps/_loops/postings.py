"""The k nearest among sparse rows, by way of an inverted index."""

import numpy as np
from scipy import sparse

from .array_types import Array
from .nearest import nearest_in_tables

# A squared distance under this share of the norms has lost its digits in the product, and is found
# again by subtraction.
_CANCELLED = 1e-3


class Postings:
    """The rows of a CSR matrix with sorted indices, each with one more number, its shift s.

    The squared distance of two rows is |a - b|² - (s_a - s_b)². With s = √D times a row's mean,
    that is the distance of the centred rows, which would not be sparse.
    """

    def __init__(
        self, indptr: Array, indices: Array, values: Array, n_columns: int, shifts: Array
    ) -> None:
        self._points = sparse.csr_array((values, indices, indptr), (len(shifts), n_columns))
        self._postings, self._shifts = self._points.T.tocsr(), shifts
        self._norms = self._points.power(2).sum(axis=1)

    def query(
        self, indptr: Array, indices: Array, values: Array, shifts: Array, k: int
    ) -> tuple[Array, Array]:
        """The squared distances to the k nearest rows, and those. Of equal ones, the first."""
        queries = sparse.csr_array((values, indices, indptr), (len(shifts), self._points.shape[1]))

        def table(rows: slice) -> Array:
            block = queries[rows]
            norms = block.power(2).sum(axis=1)[:, None] + self._norms
            squared = norms - 2 * (block @ self._postings).toarray()
            near = np.nonzero(squared < _CANCELLED * norms)
            squared[near] = (block[near[0]] - self._points[near[1]]).power(2).sum(axis=1)
            return np.asarray((squared - np.square(shifts[rows, None] - self._shifts)).clip(0))

        return nearest_in_tables(table, len(shifts), len(self._shifts), k)
