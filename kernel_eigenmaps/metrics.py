"""Measures of an embedding: against its graph, and against another embedding."""

from typing import Any

import numpy as np

from ._core import measures
from ._core.arrays import Array, Matrix, dense
from ._inputs.graphs import read_edges
from ._inputs.rows import read_finite

__all__ = ["distortion", "edge_distortion", "embedding_error"]


def distortion(Y: Any, W: Any) -> float:
    """How long the graph's edges are in an embedding, for its spread. Lower is better.

    With D the diagonal matrix of degrees and Y centred, it is the sum of the eigenvalues of
    (Yᵀ(D - W)Y, YᵀDY).

    No invertible affine map of Y changes it, and the exact eigenmap has the least: the sum of
    its ``eigenvalues_``. A coordinate that is constant, or a combination of the others,
    counts as 2, the most that one can.

    Parameters
    ----------
    Y : array-like of shape (n_samples, n_components)
    W : array-like or sparse matrix of shape (n_samples, n_samples)
        Similarities, such as `neighbor_graph` returns.

    Returns
    -------
    float

    Examples
    --------
    >>> from kernel_eigenmaps.metrics import distortion
    >>> round(distortion([[-1], [0], [1]], [[0, 1, 0], [1, 0, 1], [0, 1, 0]]), 6)
    1.0
    """
    return measures.distortion(*_read_pair(Y, W))


def edge_distortion(Y: Any, W: Any) -> float:
    """Brand's ½ Σ w_ij ‖y_i - y_j‖², with Y scaled to trace(YᵀDY) = d and not centred.

    Unlike `distortion`, it falls when Y is moved off the origin or its columns are correlated.

    Parameters
    ----------
    Y : array-like of shape (n_samples, n_components)
    W : array-like or sparse matrix of shape (n_samples, n_samples)
        Similarities, such as `neighbor_graph` returns.

    Returns
    -------
    float

    Examples
    --------
    >>> from kernel_eigenmaps.metrics import edge_distortion
    >>> round(edge_distortion([[-1], [0], [1]], [[0, 1, 0], [1, 0, 1], [0, 1, 0]]), 6)
    1.0
    """
    return measures.edge_distortion(*_read_pair(Y, W))


def embedding_error(Y: Any, reference: Any) -> float:
    """The share of ``reference`` that no affine map of Y reproduces: 0 is the same picture.

    The reference's columns are standardised and regressed on [Y, 1]. The result is
    ‖residual‖ / ‖reference‖ in the Frobenius norm; 1 means no relation.

    Parameters
    ----------
    Y : array-like of shape (n_samples, n_components)
    reference : array-like of shape (n_samples, n_reference_components)

    Returns
    -------
    float

    Examples
    --------
    >>> from kernel_eigenmaps.metrics import embedding_error
    >>> round(embedding_error([[0], [1], [3]], [[5], [3], [-1]]), 6)
    0.0
    """
    Y, reference = _read(Y, "Y"), _read(reference, "reference")
    if len(Y) != len(reference):
        raise ValueError(f"Y has {len(Y)} rows, but reference has {len(reference)}.")
    return measures.embedding_error(Y, reference)


def _read(Y: Any, name: str) -> Array:
    Y = np.asarray(Y)[:, None] if np.ndim(Y) == 1 else Y
    return dense(read_finite(Y, name)).astype(np.float64)


def _read_pair(Y: Any, W: Any) -> tuple[Array, Matrix]:
    Y = _read(Y, "Y")
    return Y, read_edges(W, len(Y))
