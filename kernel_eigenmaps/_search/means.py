"""The means of groups of points."""

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, scale_rows


def group_means(points: Matrix, owners: Array, n_groups: int) -> tuple[Matrix, Array]:
    """The mean of each group's points, zero if it has none, and their number."""
    counts = np.bincount(owners, minlength=n_groups)
    membership = csr_from_rows(np.ones(len(owners), points.dtype), owners, n_groups)
    sums = membership.T @ points
    shares = (1 / np.maximum(counts, 1)).astype(points.dtype)
    return scale_rows(sums.tocsr() if sparse.issparse(sums) else sums, shares), counts
