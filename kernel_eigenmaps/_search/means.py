"""The means of groups of points."""

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, floats, scale_rows
from .._loops import loops


def group_means(points: Matrix, owners: Array, n_groups: int) -> tuple[Matrix, Array]:
    """The mean of each group's points, zero if it has none, and their number."""
    counts = np.bincount(owners, minlength=n_groups)
    shares, ones = (1 / np.maximum(counts, 1)).astype(points.dtype), np.ones(len(owners))
    if sparse.issparse(points):
        sums = (csr_from_rows(ones.astype(points.dtype), owners, n_groups).T @ points).tocsr()
    else:
        points = floats(points)
        sums = np.zeros((n_groups, points.shape[1]), points.dtype)
        members = np.arange(len(owners) + 1), owners.astype(np.int32), ones.astype(points.dtype)
        loops.add_transposed_product(*members, points, sums)
    return scale_rows(sums, shares), counts
