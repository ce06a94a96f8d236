"""The k nearest among sets, under distances that depend on how many members two sets share."""

import numpy as np
from scipy import sparse

from .array_types import Array, Matrix
from .nearest import nearest_in_tables


def set_distances(shared: Array, both: Array, divisor: tuple[float, float, float]) -> Array:
    """The members that only one of two sets has, over a·both + b·shared + c for divisor (a, b, c).

    ``both`` is the sum of their sizes. Two empty sets are equal.
    """
    of_sizes, of_shared, constant = divisor
    compared = of_sizes * both + of_shared * shared + constant
    return np.asarray((both - 2 * shared) / compared.clip(1))


class Sets:
    """The rows of a CSR pattern as sets of columns.

    The compiled loop is quickest if each 256 in the ``order`` are about equally large.
    """

    def __init__(
        self,
        indptr: Array,
        indices: Array,
        n_columns: int,
        order: Array,
        divisor: tuple[float, float, float],
    ) -> None:
        self._postings = _pattern(indptr, indices, n_columns).T.tocsr()
        self._sizes, self._divisor = np.diff(indptr), divisor

    def query(self, indptr: Array, indices: Array, k: int) -> tuple[Array, Array]:
        """The `set_distances` to the k nearest sets, and their rows. Of equal ones, the first."""
        queries, sizes = _pattern(indptr, indices, self._postings.shape[0]), np.diff(indptr)

        def table(rows: slice) -> Array:
            shared = (queries[rows] @ self._postings).toarray()
            return set_distances(shared, sizes[rows, None] + self._sizes, self._divisor)

        return nearest_in_tables(table, len(sizes), len(self._sizes), k)


def _pattern(indptr: Array, indices: Array, n_columns: int) -> Matrix:
    return sparse.csr_array((np.ones(len(indices)), indices, indptr), (len(indptr) - 1, n_columns))
