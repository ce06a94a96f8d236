"""Checks on a weight matrix that the user supplies."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    csr_of,
    entry_rows,
    nonzero_entries,
    row_blocks,
    with_narrow_indices,
)
from .._core.errors import require_memory, warn
from .columns import in_row_order
from .mistakes import check_not_distances
from .rows import refuse_condensed, refuse_holders

# Asymmetry, or a negative weight, under this share of the largest weight is rounding.
_ROUNDING = 1e-5
# The bytes that an entry of a dense graph takes at the peak of a fit: if the graph is X itself, and
# if it is given beside the features.
_BYTES_PER_AFFINITY, _BYTES_PER_WEIGHT = 21, 60


def read_weights(graph: Any, n_rows: int, name: str, points: Matrix | None = None) -> Matrix:
    """A symmetric float64 CSR copy of ``graph``, whose vertices may be these ``points``."""
    weights, is_asymmetric = _symmetrized(_checked(graph, n_rows, name), _larger, name)
    check_not_distances(weights, name, points)
    if is_asymmetric:
        warn(f"{name} is not symmetric; it was symmetrised by the larger of w_ij and w_ji.")
    return weights


def read_affinities(X: Matrix) -> Matrix:
    """X under metric="affinity", read as scikit-learn reads it: averaged, without its diagonal."""
    weights, is_asymmetric = _symmetrized(X, _mean, "X", keeps_diagonal=False)
    if X.diagonal().max() <= _ROUNDING * weights.data.max(initial=0):
        check_not_distances(weights, "X", None)
    if X.shape[0] > 1 and not weights.nnz:
        raise ValueError("With metric='affinity', X has no edges: off its diagonal it is all zero.")
    if is_asymmetric:
        warn("X is not symmetric; it was symmetrised by the mean of w_ij and w_ji.")
    return weights


def _checked(graph: Any, n_rows: int, name: str) -> Matrix:
    refuse_holders(graph, name)
    refuse_condensed(graph, name)
    if not sparse.issparse(graph):
        graph = np.asarray(in_row_order(graph))
    if graph.shape != (n_rows, n_rows):
        raise ValueError(
            f"{name} must be square with a row and a column per sample, "
            f"shape ({n_rows}, {n_rows}); got shape {graph.shape}."
        )
    if graph.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers; got dtype {graph.dtype}.")
    if sparse.issparse(graph):
        graph = sparse.csr_array(graph.astype(np.float64))
        graph.sum_duplicates()
    values = graph.data if sparse.issparse(graph) else graph
    if not np.isfinite([values.min(initial=0), values.max(initial=0)]).all():
        at, cause = np.isfinite(values).argmin(), "must be finite, with no NaN or infinity"
    elif float(values.min(initial=0)) < -_ROUNDING * float(values.max(initial=0)):
        at, cause = values.argmin(), "holds similarities, which cannot be negative"
    else:
        return graph
    row, column = (
        (entry_rows(graph)[at], graph.indices[at]) if sparse.issparse(graph) else divmod(at, n_rows)
    )
    raise ValueError(f"{name} {cause}; got {float(values.flat[at])} at row {row}, column {column}.")


def _larger(one: Matrix, other: Matrix) -> Matrix:
    return one.maximum(other) if sparse.issparse(one) else np.maximum(one, other)


def _mean(one: Matrix, other: Matrix) -> Matrix:
    return one / 2 + other / 2


def _symmetrized(
    graph: Matrix,
    combine: Callable[[Matrix, Matrix], Matrix],
    name: str,
    keeps_diagonal: bool = True,
) -> tuple[Matrix, bool]:
    """The graph combined with its transpose, and whether they differ. Negatives are rounding."""
    if sparse.issparse(graph):
        own = sparse.csr_array(graph.astype(np.float64))
        own.data = own.data.clip(0)
        own = own if keeps_diagonal else own - sparse.diags_array(own.diagonal())
        weights, asymmetry = combine(own, own.T).tocsr(), abs(own - own.T).max()
        weights.eliminate_zeros()
        return with_narrow_indices(weights), bool(asymmetry > _ROUNDING * own.max())

    # A dense graph is read in blocks, twice, so that only the result is ever held.
    def both_ways(rows: slice) -> list[Array]:
        sides = [
            np.maximum(side, 0, dtype=float, order="C") for side in (graph[rows], graph.T[rows])
        ]
        for side in () if keeps_diagonal else sides:
            np.fill_diagonal(side[:, rows], 0)
        return sides

    size = len(graph)
    blocks = row_blocks(size, max(CACHE_VALUES // size // 2, 16))
    indptr, asymmetry = np.zeros(size + 1, np.intp), 0.0
    for rows in blocks:
        own, mirrored = both_ways(rows)
        indptr[1:][rows] = np.count_nonzero(combine(own, mirrored), axis=1)
        asymmetry = max(asymmetry, np.abs(own - mirrored).max())
    indptr = indptr.cumsum()
    require_memory(
        (_BYTES_PER_WEIGHT if keeps_diagonal else _BYTES_PER_AFFINITY) * indptr[-1],
        f"The {indptr[-1]:,} similarities in {name}",
        "Pass only the largest of each row, in a sparse matrix.",
    )
    indices, values = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    for rows in blocks:
        entries = slice(indptr[rows.start], indptr[rows.stop])
        _, indices[entries], values[entries] = nonzero_entries(combine(*both_ways(rows)))
    is_asymmetric = asymmetry > _ROUNDING * values.max(initial=0)
    return csr_of(indptr, indices, values, size), bool(is_asymmetric)


def read_edges(W: Any, n_rows: int) -> Matrix:
    """The argument W, which must have an edge, scaled to a largest weight of 1."""
    weights = read_weights(W, n_rows, "W")
    if not weights.nnz:
        raise ValueError("W has no edges: all its weights are zero.")
    weights.data /= weights.data.max()
    return weights
