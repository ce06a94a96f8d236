"""Checks on a weight matrix that the user supplies."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Matrix, entry_rows
from .._core.errors import warn
from .mistakes import warn_if_distances

_ASYMMETRY = 1e-6  # relative to the largest weight; less is rounding


def read_weights(graph: Any, n_rows: int, name: str, points: Matrix | None = None) -> Matrix:
    """A symmetric float64 CSR copy of ``graph``, whose vertices may be these ``points``."""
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
    warn_if_distances(weights, name, points)
    if abs(weights - weights.T).max() > _ASYMMETRY * weights.max():
        warn(f"{name} is not symmetric; it was symmetrised by the larger of w_ij and w_ji.")
    weights = weights.maximum(weights.T).tocsr()
    weights.eliminate_zeros()
    if max(weights.nnz, n_rows) < 2**31:  # some of SciPy's graph routines take no other
        weights.indices = weights.indices.astype(np.int32, copy=False)
        weights.indptr = weights.indptr.astype(np.int32, copy=False)
    return weights


def read_edges(W: Any, n_rows: int) -> Matrix:
    """The argument W, which must have an edge, scaled to a largest weight of 1."""
    weights = read_weights(W, n_rows, "W")
    if not weights.nnz:
        raise ValueError("W has no edges: all its weights are zero.")
    weights.data /= weights.data.max()
    return weights
