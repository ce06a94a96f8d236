"""What X must be under each metric, in a fit and as a query."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, dense, entry_rows, row_blocks, values_per_row
from .._core.errors import warn
from .._core.finite import require_finite
from .._core.metric import BOOLEAN_NAMES, Metric
from .columns import in_row_order
from .rows import column_names, read_matrix, refuse_condensed

# An entry of a table may be off by this share of the largest entry. If the entries are 1 minus a
# cosine, they may be off by this share of 1.
_ROUNDING = 1e-5
_MOST_ROUNDING = 0.01  # but never by more than this share of the largest entry
_SAMPLE_ROWS = 200  # a table is judged by this many of its rows
_FEWEST_ROWS = 10  # in a square table of fewer rows, any pattern may be chance


def read_under(X: Any, metric: Metric, is_query: bool = False) -> Matrix:
    """X as a matrix, with its values checked."""
    if metric.is_pairwise:
        refuse_condensed(X, "X")
        X = X if is_query else in_row_order(X)
    keeps_zeros = metric.name == "precomputed" and sparse.issparse(X) and X.ndim == 2
    matrix = _stored_distances(X) if keeps_zeros else read_matrix(X)
    require_measurable(matrix, metric, column_names(X))
    return _mirrored(matrix) if metric.name == "precomputed" else matrix


def require_measurable(X: Matrix, metric: Metric, columns: Any = None, first_row: int = 0) -> None:
    """Refuse the first row that the metric cannot measure, by its number."""
    if not metric.allows_nan:
        require_finite(X, columns=columns, first_row=first_row)
    if metric.is_pairwise:
        _refuse_negatives(X, metric)
    if metric.name not in ("correlation", "nan_euclidean"):
        return
    for block in row_blocks(X.shape[0], 2**20 // values_per_row(X)):
        rows, start = X[block], first_row + block.start
        if metric.name == "correlation":
            is_bad = dense(rows.min(axis=1)).ravel() == dense(rows.max(axis=1)).ravel()
            cause = "is constant, so it has no correlation with any other"
        else:
            rows = dense(rows)
            require_finite(np.where(np.isnan(rows), 0, rows), columns=columns, first_row=start)
            is_bad, cause = np.isnan(rows).all(axis=1), "is all NaN, so it has no distances"
        if is_bad.any():
            raise ValueError(f"Row {start + is_bad.argmax()} of X {cause}. Drop it.")


def check_training_matrix(X: Matrix, metric: Metric) -> None:
    """Refuse, or warn of, training data that is most likely meant for another metric."""
    if metric.is_pairwise and X.shape[0] != X.shape[1]:
        raise ValueError(
            f"With {metric.label}, X must be square, with a row and a column for each sample; "
            f"got shape {X.shape}. If X holds features, choose another metric."
        )
    if metric.name == "precomputed":
        _refuse_similarities(X)
    check_values(X, metric)


def check_values(X: Matrix, metric: Metric) -> None:
    """Refuse, or warn of, rows in a fit or a query that the metric would misread."""
    if metric.name == "haversine" and X.shape[1] == 2:
        latitude, longitude = np.abs(dense(X)).max(axis=0)
        if latitude > np.pi / 2 + 1e-6 or longitude > 2 * np.pi + 1e-6:
            raise ValueError(
                "metric='haversine' takes latitude, then longitude, in radians, but the columns "
                f"of X reach {latitude:.3g} and {longitude:.3g}. Pass numpy.radians(X)."
            )
    elif metric.name in BOOLEAN_NAMES and X.dtype != bool:
        values = X.data if sparse.issparse(X) else X[:: X.shape[0] // _SAMPLE_ROWS + 1]
        if not ((values == 0) | (values == 1)).all():
            warn(f"{metric.label} takes every nonzero value of X as true. To say so, pass X != 0.")


def holds_only_edges(X: Any, metric: Metric) -> bool:
    """Whether X is a graph, which does not tell every row's distance from a centre."""
    is_sparse = sparse.issparse(X) or (hasattr(X, "iloc") and hasattr(X, "sparse"))
    return metric.name == "affinity" or (metric.is_pairwise and is_sparse)


def require_all_distances(X: Any, metric: Metric) -> None:
    if holds_only_edges(X, metric):
        given = "similarities" if metric.name == "affinity" else "a sparse matrix of distances"
        raise ValueError(
            f"A kernel needs every row's distance from its centre, and cannot do with {given} "
            f"({metric.label}). Use LaplacianEigenmap, which takes this X."
        )


def warn_if_unlinked(X: Matrix, metric: Metric) -> None:
    """Warn of new rows that are joined to no training row, and so cannot be placed."""
    if metric.name == "affinity":
        is_unlinked = np.ravel(X.sum(axis=1)) <= 0
    elif metric.is_pairwise and sparse.issparse(X):
        is_unlinked = np.diff(X.indptr) == 0
    else:
        return
    if is_unlinked.any():
        warn(
            f"{is_unlinked.sum()} of the {X.shape[0]} rows of X, first row {is_unlinked.argmax()}, "
            "have no edge to any training row. They are placed at the origin, which says nothing "
            "about them."
        )


def _stored_distances(X: Any) -> Matrix:
    """A CSR copy with its zeros, which are edges, and its order, which settles ties."""
    canonical = read_matrix(X)
    stored = sparse.csr_array(X, copy=True)
    summed = stored.copy()
    summed.sum_duplicates()
    stored = stored if stored.nnz == summed.nnz else summed
    values = stored.data.astype(canonical.dtype)  # the array's own astype would sort it
    return sparse.csr_array((values, stored.indices, stored.indptr), shape=stored.shape)


def _mirrored(X: Matrix) -> Matrix:
    """The whole table of distances, if X is square and holds only one triangle of it."""
    size = X.shape[0]
    if size != X.shape[1] or size < 3:
        return X
    if sparse.issparse(X):
        tails, heads = entry_rows(X), X.indices
        if np.any(tails < heads) == np.any(tails > heads):
            return X
        off = tails != heads
        ends = np.concatenate([tails, heads[off]]), np.concatenate([heads, tails[off]])
        return sparse.csr_array((np.concatenate([X.data, X.data[off]]), ends), X.shape)
    has_upper = any(X[row, row + 1 :].any() for row in range(size))
    has_lower = any(X[row, :row].any() for row in range(size))
    return X if has_upper == has_lower else np.where(X != 0, X, X.T)


def _rounding_in(values: Array) -> float:
    largest = float(values.max(initial=0))
    return max(_ROUNDING * largest, min(_ROUNDING, _MOST_ROUNDING * largest))


def _refuse_negatives(X: Matrix, metric: Metric) -> None:
    values = X.data if sparse.issparse(X) else X
    lowest = float(values.min(initial=0))
    if lowest == 0 or -lowest <= _rounding_in(values):
        return
    at = values.argmin()
    row, column = (
        (entry_rows(X)[at], X.indices[at]) if sparse.issparse(X) else divmod(at, X.shape[1])
    )
    kind = "similarities" if metric.name == "affinity" else "distances"
    raise ValueError(
        f"Negative values in data: with {metric.label}, X holds {kind}, which cannot be "
        f"negative; got {lowest:.3g} at row {row}, column {column}."
    )


def _refuse_similarities(X: Matrix) -> None:
    step = X.shape[0] // _SAMPLE_ROWS + 1
    own, others = _own_and_other_entries(X[::step], step)
    if not len(others) or (sparse.issparse(X) and np.ptp(others) == 0):
        return  # equal entries only say who the neighbours are, which is as good
    remedy = (
        "For similarities, as in scikit-learn's affinity='precomputed', use LaplacianEigenmap or "
        "KernelSpectralClustering with metric='affinity'"
    )
    if np.median(own) > 0.5 * np.median(others) and np.median(own) > _rounding_in(others):
        raise ValueError(
            "With metric='precomputed', X holds distances, which are zero on the diagonal; got "
            f"about {np.median(own):.3g} there. {remedy}."
        )
    is_dense = not sparse.issparse(X) and len(X) >= _FEWEST_ROWS
    if is_dense and np.mean(others == 0) > 0.5 and not _are_copies_at_zero(X, step):
        raise ValueError(
            "X is mostly zero, but with metric='precomputed' a zero means that two rows are the "
            "same, and these are not. If it means no edge, pass scipy.sparse.csr_array(X) to "
            f"LaplacianEigenmap or KernelSpectralClustering. {remedy}."
        )


def _are_copies_at_zero(X: Array, step: int) -> bool:
    """Whether rows at distance zero mostly have their zeros in the same columns, as copies do."""
    are_alike = []
    for row in range(0, len(X), step):
        is_zero = X[row] == 0
        if len(partners := np.setdiff1d(np.flatnonzero(is_zero), row)):
            are_alike.append(np.array_equal(is_zero, X[partners[len(partners) // 2]] == 0))
    return bool(np.mean(are_alike) > 0.5)


def _own_and_other_entries(sample: Matrix, step: int) -> tuple[Array, Array]:
    """Of every ``step``-th row of a square, the diagonal and the other stored entries."""
    if not sparse.issparse(sample):
        is_own = np.arange(sample.shape[1]) == step * np.arange(len(sample))[:, None]
        return sample[is_own].astype(float), sample[~is_own].astype(float)
    rows = entry_rows(sample)
    is_own = sample.indices == step * rows
    return np.bincount(rows[is_own], sample.data[is_own], sample.shape[0]), sample.data[~is_own]
