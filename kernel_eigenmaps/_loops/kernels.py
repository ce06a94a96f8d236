"""From a row to z(x): its working coordinates, its kernels' weights, and their offsets."""

import numpy as np
from scipy import sparse

from .array_types import Array

_VANISHING_TOTAL = 1e-290  # a total of weights that is as good as zero


def working_rows(
    X: Array,
    columns: Array,
    origin: Array,
    scale: float,
    cosine: bool,
    far: float,
    dtype: type = np.float64,
) -> Array:
    """These ascending columns of (X - origin) / scale, within ±far; if ``cosine``, of unit rows."""
    X = X.astype(np.float64)
    with np.errstate(over="ignore", under="ignore"):
        if cosine:
            for order in (np.inf, 2):  # by the largest entry first, so that no square overflows
                sizes = np.linalg.norm(X, order, axis=1, keepdims=True)
                X /= np.where(sizes == 0, 1, sizes)
        return np.asarray(((X - origin).take(columns, axis=1) / scale).clip(-far, far), dtype)


def working_sparse_rows(
    indptr: Array,
    indices: Array,
    values: Array,
    positions: Array,
    moved: Array,
    origin: Array,
    scale: float,
    far: float,
) -> tuple[Array, Array, Array]:
    """(X - origin) / scale within ±far, from the three arrays of a sorted CSR matrix to another's.

    ``positions`` holds each column's new number, or -1 to drop it. ``moved`` lists the columns
    whose origin is not zero.
    """
    X = sparse.csr_array((values, indices, indptr), (len(indptr) - 1, len(positions)))
    with np.errstate(over="ignore", under="ignore"):
        U = X - sparse.csr_array(np.ones((X.shape[0], 1))) @ sparse.csr_array(origin[None])
        U = U[:, positions >= 0].sorted_indices()
        working = (U.data * (1 / scale)).clip(-far, far)
    return U.indptr.astype(np.intp), U.indices.astype(np.int32), working


def kernel_weights(
    squared: Array, n_active: int, two_sigma_squared: float, heights: Array | None
) -> tuple[Array, Array]:
    """g_k - g_cutoff for the active kernels, where g = exp(-squared / 2σ²); and g_cutoff.

    The cutoff is the column after the active ones, if there is one. Without ``heights`` both are
    scaled so that a row's weights sum to one. Otherwise those add to its squared distances.
    """
    active = squared[:, :n_active]
    beyond = squared[:, n_active, None] if n_active < squared.shape[1] else np.inf
    # Every g is taken over that of the nearest kernel, so that none underflows far away.
    shift = active.min(axis=1, keepdims=True) if heights is None else -heights[:, None]
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        weights = np.exp((shift - active) / two_sigma_squared) * -np.expm1(
            (active - beyond) / two_sigma_squared
        )
        cutoffs = np.exp((shift - beyond) / two_sigma_squared)[:, 0]
    if heights is not None:
        return weights, cutoffs
    tied = weights.sum(axis=1) < _VANISHING_TOTAL
    weights[tied], cutoffs[tied] = 1, 0
    totals = weights.sum(axis=1)
    return weights / totals[:, None], cutoffs / totals


def weighted_offsets(points: Array, centers: Array, kernels: Array, weights: Array) -> Array:
    """p_k [x - c_k; 1] for each point x and each of its kernels k, which have the weights p_k."""
    offsets = np.dstack([points[:, None] - centers[kernels], np.ones(kernels.shape)])
    return np.asarray(offsets * weights[:, :, None])
