"""Measures of an embedding: against its graph, and against another embedding."""

from typing import Any

import numpy as np

from ._core.arrays import Array, Matrix, dense, entry_rows, row_blocks
from ._graph import read_weights
from ._inputs import read_finite

__all__ = ["distortion", "edge_distortion", "embedding_error"]

_WORST_EIGENVALUE = 2.0
_COLLAPSED = 1e-12


def distortion(Y: Any, W: Any) -> float:
    """The sum of the eigenvalues of (Yᵀ(D - W)Y, YᵀDY), after centring Y by degree.

    No invertible affine map of Y changes it, and the exact eigenmap has the least: the sum of
    its ``eigenvalues_``. A coordinate that is constant, or a combination of the others,
    counts as 2, the most that one can.

    Parameters
    ----------
    Y : array-like of shape (n_samples, n_components)
    W : array-like or sparse matrix of shape (n_samples, n_samples)
        Similarities, such as `neighbor_graph` returns.

    Examples
    --------
    >>> from kernel_eigenmaps.metrics import distortion
    >>> round(distortion([[-1], [0], [1]], [[0, 1, 0], [1, 0, 1], [0, 1, 0]]), 6)
    1.0
    """
    Y, weights, degrees = _read_pair(Y, W)
    Y = _unit_peaks(Y - Y[degrees.argmax()])  # a constant column becomes exactly zero
    Y -= degrees @ Y / degrees.sum()
    weighted = Y * np.sqrt(degrees)[:, None]
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1
    _, sizes, axes = np.linalg.svd(weighted / lengths, full_matrices=False)
    spanned = sizes > _COLLAPSED
    white = Y / lengths @ (axes[spanned].T / sizes[spanned])
    return _energy(white, weights) + _WORST_EIGENVALUE * int(Y.shape[1] - spanned.sum())


def edge_distortion(Y: Any, W: Any) -> float:
    """Brand's ½ Σ w_ij ‖y_i - y_j‖², with Y scaled to trace(YᵀDY) = d and not centred.

    Unlike `distortion`, it falls when Y is moved off the origin or its columns are correlated.
    The parameters are those of `distortion`.
    """
    Y, weights, degrees = _read_pair(Y, W)
    Y /= np.abs(Y).max() or 1
    size = float((degrees @ np.square(Y)).sum())
    if size == 0:
        raise ValueError("Y is zero on every row with an edge, so it cannot be scaled.")
    return _energy(Y, weights) * int(Y.shape[1]) / size


def embedding_error(Y: Any, reference: Any) -> float:
    """The share of ``reference`` that no affine map of Y reproduces: 0 is the same picture.

    The reference's columns are standardised and regressed on [Y, 1]. The result is
    ‖residual‖ / ‖reference‖ in the Frobenius norm; 1 means no relation.

    Parameters
    ----------
    Y : array-like of shape (n_samples, n_components)
    reference : array-like of shape (n_samples, n_reference_components)

    Examples
    --------
    >>> from kernel_eigenmaps.metrics import embedding_error
    >>> round(embedding_error([[0], [1], [3]], [[5], [3], [-1]]), 6)
    0.0
    """
    Y, reference = _read(Y, "Y"), _read(reference, "reference")
    if len(Y) != len(reference):
        raise ValueError(f"Y has {len(Y)} rows, but reference has {len(reference)}.")
    Y, reference = _standardized(Y), _standardized(reference)
    if not reference.any():
        raise ValueError("reference is constant, so there is no picture to compare with.")
    residual = reference - Y @ np.linalg.lstsq(Y, reference, rcond=None)[0]
    return float(np.linalg.norm(residual) / np.linalg.norm(reference))


def _read(Y: Any, name: str) -> Array:
    Y = np.asarray(Y)[:, None] if np.ndim(Y) == 1 else Y
    return dense(read_finite(Y, name)).astype(np.float64)


def _read_pair(Y: Any, W: Any) -> tuple[Array, Matrix, Array]:
    Y = _read(Y, "Y")
    weights = read_weights(W, len(Y), "W")
    if not weights.nnz:
        raise ValueError("W has no edges: all its weights are zero.")
    weights.data /= weights.data.max()
    return Y, weights, weights.sum(axis=1)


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
