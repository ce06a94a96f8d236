"""Merging kernels that the graph couples strongly, for a smaller problem of the same kind."""

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, entry_rows, reduce_rows

_STRONG = 0.1  # a coupling is strong if it has this share of the function's strongest coupling


def merged_groups(couplings: Matrix, size: int) -> Array:
    """Join each function after the first ``size`` to the one that ZWZᵀ couples it to most.

    Returns each function's group. A weak coupling joins nothing, for it may be all that links a
    small cluster to the rest, and the merged problem would lose that cluster.
    """
    n_functions = couplings.shape[0]
    rows = entry_rows(couplings)
    strongest = reduce_rows(np.maximum, couplings.data, couplings.indptr, 0)
    strong = np.flatnonzero(couplings.data >= _STRONG * strongest[rows])
    strong = strong[np.argsort(couplings.data[strong])]
    rows, columns = rows[strong], couplings.indices[strong]
    owners = np.arange(n_functions)
    settled = owners < size
    # In later rounds, a function may join by way of another that has joined already.
    for _ in range(3):
        offers = np.flatnonzero(settled[columns] & ~settled[rows])
        best = np.full(n_functions, -1)
        np.maximum.at(best, rows[offers], offers)
        best = best[best >= 0]
        owners[rows[best]], settled[rows[best]] = owners[columns[best]], True
    return np.unique(owners, return_inverse=True)[1]


def merged_matrix(matrix: Matrix, groups: Array) -> Matrix:
    """The matrix with the rows of each group added together, and likewise the columns."""
    if groups.max() + 1 == len(groups):
        return matrix
    joining = csr_from_rows(np.ones(len(groups)), groups, groups.max() + 1).T.tocsr()
    columns = groups.astype(matrix.indices.dtype)[matrix.indices]
    return joining @ sparse.csr_array((matrix.data, columns, matrix.indptr), joining.shape[::-1])
