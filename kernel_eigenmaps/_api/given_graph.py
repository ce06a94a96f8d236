"""Checks on a weight matrix that the user supplies."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Matrix, entry_rows, with_narrow_indices
from .._core.errors import warn
from .mistakes import warn_if_distances

_ASYMMETRY = 1e-6  # relative to the largest weight; less is rounding


def read_weights(graph: Any, n_rows: int, name: str, points: Matrix | None = None) -> Matrix:
    """A symmetric float64 CSR copy of ``graph``, whose vertices may be these ``points``."""
    weights = _checked(graph, n_rows, name)
    warn_if_distances(weights, name, points)
    if _is_asymmetric(weights):
        warn(f"{name} is not symmetric; it was symmetrised by the larger of w_ij and w_ji.")
    return _tidied(weights.maximum(weights.T))


def read_affinities(X: Matrix) -> Matrix:
    """X under metric="affinity", read as scikit-learn reads it: averaged, without its diagonal."""
    weights = sparse.csr_array(X.astype(np.float64))
    weights.data = weights.data.clip(0)  # X has been checked, so this is rounding
    warn_if_distances(weights, "X", None)
    weights = _tidied(weights - sparse.diags_array(weights.diagonal()))
    if X.shape[0] > 1 and not weights.nnz:
        raise ValueError("With metric='affinity', X has no edges: off its diagonal it is all zero.")
    if _is_asymmetric(weights):
        warn("X is not symmetric; it was symmetrised by the mean of w_ij and w_ji.")
    return _tidied(weights / 2 + weights.T / 2)


def _checked(graph: Any, n_rows: int, name: str) -> Matrix:
    if not sparse.issparse(graph):
        graph = np.asarray(graph)
    if graph.shape != (n_rows, n_rows):
        raise ValueError(
            f"{name} must be square with a row and a column per sample, "
            f"shape ({n_rows}, {n_rows}); got shape {graph.shape}."
        )
    if graph.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers; got dtype {graph.dtype}.")
    weights = sparse.csr_array(graph.astype(np.float64))
    weights.sum_duplicates()
    for bad, cause in (
        (~np.isfinite(weights.data), "must be finite, with no NaN or infinity"),
        (weights.data < 0, "holds similarities, which cannot be negative"),
    ):
        if bad.any():
            at = bad.argmax()
            raise ValueError(
                f"{name} {cause}; got {weights.data[at]} at row {entry_rows(weights)[at]}, "
                f"column {weights.indices[at]}."
            )
    return weights


def _is_asymmetric(weights: Matrix) -> bool:
    return bool(abs(weights - weights.T).max() > _ASYMMETRY * weights.max())


def _tidied(weights: Matrix) -> Matrix:
    weights = weights.tocsr()
    weights.eliminate_zeros()
    return with_narrow_indices(weights)


def read_edges(W: Any, n_rows: int) -> Matrix:
    """The argument W, which must have an edge, scaled to a largest weight of 1."""
    weights = read_weights(W, n_rows, "W")
    if not weights.nnz:
        raise ValueError("W has no edges: all its weights are zero.")
    weights.data /= weights.data.max()
    return weights
