"""The arithmetic of `kernel_eigenmaps.metrics`, for float64 arrays that are already checked."""

import numpy as np

from .arrays import Array, Matrix, entry_rows, row_blocks

# No normalised Laplacian has a higher one; a collapsed coordinate costs this.
_WORST_EIGENVALUE = 2.0
_COLLAPSED = 1e-12  # a direction with a smaller singular value than this has collapsed


def distortion(Y: Array, weights: Matrix) -> float:
    degrees = weights.sum(axis=1)
    Y = _unit_peaks(Y - Y[degrees.argmax()])  # a constant column becomes exactly zero
    Y -= degrees @ Y / degrees.sum()
    weighted = Y * np.sqrt(degrees)[:, None]
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1
    _, sizes, axes = np.linalg.svd(weighted / lengths, full_matrices=False)
    spanned = sizes > _COLLAPSED
    white = Y / lengths @ (axes[spanned].T / sizes[spanned])
    return _energy(white, weights) + _WORST_EIGENVALUE * int(Y.shape[1] - spanned.sum())


def edge_distortion(Y: Array, weights: Matrix) -> float:
    degrees = weights.sum(axis=1)
    Y = Y / (np.abs(Y).max() or 1)
    size = float((degrees @ np.square(Y)).sum())
    if size == 0:
        raise ValueError("Y is zero on every row with an edge, so it cannot be scaled.")
    return _energy(Y, weights) * int(Y.shape[1]) / size


def embedding_error(Y: Array, reference: Array) -> float:
    Y, reference = _standardized(Y), _standardized(reference)
    if not reference.any():
        raise ValueError("reference is constant, so there is no picture to compare with.")
    residual = reference - Y @ np.linalg.lstsq(Y, reference, rcond=None)[0]
    return float(np.linalg.norm(residual) / np.linalg.norm(reference))


def _unit_peaks(Y: Array) -> Array:
    peaks = np.abs(Y).max(axis=0)
    return np.asarray(Y / np.where(peaks > 0, peaks, 1))


def _standardized(Y: Array) -> Array:
    Y = _unit_peaks(Y - Y[0])
    spread = Y.std(axis=0)
    return np.asarray((Y - Y.mean(axis=0)) / np.where(spread > 0, spread, 1))


def _energy(Y: Array, weights: Matrix) -> float:
    """½ Σ w_ij ‖y_i - y_j‖², edge by edge, which loses no digits when it is small."""
    tails, total = entry_rows(weights), 0.0
    for edges in row_blocks(weights.nnz, 2**18):
        steps = Y[tails[edges]] - Y[weights.indices[edges]]
        total += float((weights.data[edges] @ np.square(steps)).sum())
    return total / 2
