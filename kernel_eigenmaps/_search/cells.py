"""Approximate neighbours for many rows of many features, by way of k-means cells."""

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, dense, group_indices, row_blocks, squared_distances
from .._core.runner import Runner
from .index import query_all
from .lloyd import lloyd
from .products import BruteIndex
from .selection import smallest

_MIN_PROBES = 8
_RECALL = 0.98
_TRIAL_ROWS = 256
_LLOYD_STEPS = 4
_ROWS_PER_CELL = 40  # in the sample that places the cells


def cell_search(
    points: Matrix, k: int, rng: np.random.Generator, run: Runner
) -> tuple[Array, Array] | None:
    """Compare each point with the members of its nearest cells, of about √N.

    An exact search for a few rows tells how many cells to probe. Returns None where the
    cells would save little, as on data without low-dimensional structure.
    """
    n_points = points.shape[0]
    n_cells = int(np.sqrt(n_points))
    sample = points[rng.permutation(n_points)[: _ROWS_PER_CELL * n_cells]]
    centers, _ = lloyd(
        sample,
        dense(sample[:n_cells]),
        _LLOYD_STEPS,
        lambda centers: _ranked_cells(sample, centers, 1, run)[:, 0],
    )
    index = BruteIndex(points)
    trial = points[rng.permutation(n_points)[:_TRIAL_ROWS]]
    n_probes = _probes_needed(trial, index, centers, k, run)
    if n_probes > n_cells // 4:
        return None

    probed = _ranked_cells(points, centers, n_probes, run)
    squared, indices = _search_cells(points, centers, probed, k, run)
    # A point's distance to itself shows the rounding, which must be small beside its neighbours'.
    own = np.where(indices == np.arange(n_points)[:, None], squared, np.inf).min(axis=1)
    doubtful = np.flatnonzero(np.isinf(squared[:, -1]) | (1000 * own >= squared[:, -1]))
    if len(doubtful):
        squared[doubtful], indices[doubtful] = query_all(index, points[doubtful], k, run)
    return squared, indices


def _ranked_cells(points: Matrix, centers: Array, count: int, run: Runner) -> Array:
    def rank(block: slice) -> Array:
        return _best(squared_distances(points[block], centers), count)[1].astype(np.int32)

    return np.vstack(list(run.map(rank, row_blocks(points.shape[0], 2048))))


def _probes_needed(trial: Matrix, index: BruteIndex, centers: Array, k: int, run: Runner) -> int:
    neighbors = query_all(index, trial, k, run)[1][:, 1:]
    homes = _ranked_cells(index.points[neighbors.ravel()], centers, 1, run)
    ranks = np.argsort(_ranked_cells(trial, centers, len(centers), run), axis=1)
    needed = np.take_along_axis(ranks, homes.reshape(neighbors.shape), 1) + 1
    return max(_MIN_PROBES, int(np.quantile(needed, _RECALL, method="higher")))


def _search_cells(
    points: Matrix, centers: Array, probed: Array, k: int, run: Runner
) -> tuple[Array, Array]:
    n_points, n_probes = probed.shape
    members = group_indices(probed[:, 0], len(centers))
    visits = group_indices(probed.ravel(), len(centers))
    squared = np.full((n_points * n_probes, k), np.inf, np.float32)
    indices = np.zeros(squared.shape, np.int32)

    def local(rows: Array, cell: int) -> Matrix:
        if sparse.issparse(points):
            return points[rows]
        offsets = points.take(rows, axis=0)
        offsets -= centers[cell]  # measured from the cell, float32 keeps its digits
        return offsets.astype(np.float32, copy=False)

    def search(cell: int) -> None:
        residents = local(members[cell], cell)
        count = min(k, len(members[cell]))
        for block in row_blocks(len(visits[cell]) if count else 0, 1024):
            slots = visits[cell][block]
            scores = squared_distances(local(slots // n_probes, cell), residents)
            best = smallest(scores, count)
            squared[slots, :count] = np.take_along_axis(scores, best, 1)
            indices[slots, :count] = members[cell][best]

    run.each(search, range(len(centers)))

    def merge(block: slice) -> tuple[Array, Array]:
        nearest, columns = _best(squared.reshape(n_points, -1)[block], k)
        return nearest, np.take_along_axis(indices.reshape(n_points, -1)[block], columns, 1)

    nearest, found = zip(*run.map(merge, row_blocks(n_points, 4096)), strict=True)
    return np.vstack(nearest).astype(np.float64), np.vstack(found)


def _best(scores: Array, count: int) -> tuple[Array, Array]:
    columns = smallest(scores, count)
    columns = np.take_along_axis(columns, np.take_along_axis(scores, columns, 1).argsort(axis=1), 1)
    return np.take_along_axis(scores, columns, 1), columns
