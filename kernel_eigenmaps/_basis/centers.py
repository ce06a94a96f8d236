"""Where the centres go, and in which form they are kept."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.arrays import (
    Array,
    Matrix,
    dense,
    entry_rows,
    row_blocks,
    scale_rows,
    sparse_rows,
    squared_norms,
    unit_rows,
)
from .._core.principal import principal_directions
from .._core.runner import Runner
from .._core.space import Space
from .._search import PostingsIndex, group_means, lloyd, query_all, regional_lloyd
from .chart import Chart, chart_points

FLAT_DIMS = 128
_FLAT_ROWS = 8192
_SPARSE_SHARE = 0.1


class Centers(NamedTuple):
    values: Matrix  # as `Basis.centers`
    counts: Array  # (K,) the number of rows that each is the mean of; 0 if it is not a mean

    def joined(self, other: "Centers") -> "Centers":
        parts = [self.values, other.values]
        values = (
            sparse.vstack(parts, format="csr") if sparse.issparse(self.values) else np.vstack(parts)
        )
        return Centers(values, np.concatenate([self.counts, other.counts]))


def drawn_centers(X: Matrix, rows: Array, space: Space) -> Centers:
    drawn = unit_rows(X[rows]) if space.cosine else X[rows]
    values = dense(drawn[:, space.varying]).astype(np.float64)
    return Centers(values, np.zeros(len(rows), np.intp))


def refined_centers(
    X: Matrix, rows: Array, chart: Chart, count: int, n_steps: int, quick: bool, run: Runner
) -> Centers:
    """Lloyd steps on these rows, from the first ``count`` of them."""
    points = chart_points(X, rows, chart, run, chart.is_single(X))
    values, counts = (regional_lloyd if quick else lloyd)(points, count, n_steps, run)
    if chart.directions is not None:
        return Centers(values.astype(np.float32), counts)
    space = chart.space
    values = values * space.scale + space.origin[space.varying]
    if space.cosine:  # a mean of unlike directions is short, and so near to every row
        constant = float(squared_norms(space.origin[~space.varying]))
        values = unit_rows(values) * np.sqrt(max(1 - constant, 0))
    return Centers(values, counts)


def principal_flat(
    X: Matrix, rows: Array, space: Space, rng: np.random.Generator, run: Runner
) -> Chart:
    sample = chart_points(X, rows[:_FLAT_ROWS], Chart(space), run, X.dtype == np.float32)
    mean = np.asarray(sample.mean(axis=0, dtype=np.float64)).ravel()
    directions = principal_directions(sample, mean, FLAT_DIMS, rng)
    foot = mean - directions @ (mean @ directions)
    return Chart(space, directions.astype(np.float32), foot)


def is_mostly_zero(X: Matrix, rows: Array, space: Space) -> bool:
    """Judged by the values, so that the same data gets the same map in any container."""
    sample = space.apply(X[rows[:64]])
    filled = sample.count_nonzero() if sparse.issparse(sample) else np.count_nonzero(sample)
    return bool(filled < _SPARSE_SHARE * np.prod(sample.shape))


def sparse_centers(X: Matrix, rows: Array, space: Space, count: int, run: Runner) -> Centers:
    """A Lloyd step that keeps the centres sparse, and as long as the rows that they stand for.

    The mean of documents that share few words is short. Left so, it would be nearer to every
    row than that row's true neighbours are. Further steps gain nothing on such rows.
    """
    blocks = row_blocks(len(rows), 1024)
    parts = run.map(lambda block: space.apply(sparse_rows(X[rows[block]])), blocks)
    points = sparse.csr_array(sparse.vstack(parts, format="csr"))
    owners = query_all(PostingsIndex(points[:count]), points, 1, run)[1][:, 0]
    owners[:count] = np.arange(count)  # so that no centre is left without a row
    means, counts = group_means(points, owners, count)
    # They get the room that a principal flat would take. An entry is saved in 4 bytes, or 6.
    room = (space.n_dims + count) * (FLAT_DIMS - 8) // (1 if space.n_dims <= 2**16 else 2)
    means = _largest_entries(means, room // count) if means.nnz > room else means
    wanted = np.bincount(owners, squared_norms(points), count) / counts
    centers = scale_rows(means, np.sqrt(wanted / np.maximum(squared_norms(means), 1e-290)))
    if np.abs(centers.data).max(initial=0) < np.finfo(np.float16).max:
        centers.data[:] = centers.data.astype(np.float16)
    centers.sort_indices()
    return Centers(centers.astype(np.float32), counts)


def _largest_entries(matrix: Matrix, count: int) -> Matrix:
    """The matrix with at most ``count`` entries in each row."""
    rows = entry_rows(matrix)
    order = np.lexsort((-np.abs(matrix.data), rows))
    matrix.data[order[np.arange(matrix.nnz) - matrix.indptr[rows] >= count]] = 0
    matrix.eliminate_zeros()
    return matrix
