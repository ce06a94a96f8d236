"""The means of groups of points."""

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, floats, scale_rows
from .._loops import loops


def group_means(points: Matrix, owners: Array, n_groups: int) -> tuple[Matrix, Array]:
    """The mean of each group's points, zero if it has none, and their number."""
    counts = np.bincount(owners, minlength=n_groups)
    if sparse.issparse(points):
        membership = csr_from_rows(np.ones(len(owners), points.dtype), owners, n_groups)
        sums = (membership.T @ points).tocsr()
    else:
        points = floats(points)
        sums = np.zeros((n_groups, points.shape[1]), points.dtype)
        one_each, ones = np.arange(len(owners) + 1), np.ones(len(owners), points.dtype)
        loops.add_transposed_product(one_each, owners.astype(np.int32), ones, points, sums)
    return scale_rows(sums, (1 / np.maximum(counts, 1)).astype(sums.dtype)), counts
