"""Approximate neighbours for many rows of many features, by way of k-means cells.

A point's kth neighbour within its own cell bounds how far its true neighbours can be. In the
other cells that it visits, one comparison with that bound then discards nearly every member.
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import (
    Array,
    Matrix,
    dense,
    group_indices,
    row_blocks,
    squared_distances,
    squared_norms,
    values_per_row,
)
from .._core.runner import Runner
from .bounded import Finds, nearest_finds, padded
from .index import query_all
from .lloyd import lloyd
from .products import BruteIndex
from .selection import pick, ranked

_MIN_PROBES = 6
_SLIGHT_WORK = 7e9  # so much searching is done in any case, for it hardly shows in a fit
_RANKING_WORK = 16  # ranking a pair takes as long as so many multiplications
_NO_CELL = -1
_RECALL = 0.993
_TRIAL_ROWS = 256
_LLOYD_STEPS = 4
_ROWS_PER_CELL = 40  # in the sample that places the cells
_FEWEST_GROUPS = 4
_GROUP_ROWS = 2**15  # queries that are searched, and whose finds are sorted, together
_TILE_SCORES = 2**18


def exact_work(points: Matrix) -> float:
    """The cost of comparing all pairs, in multiplications."""
    return float(points.shape[0]) ** 2 * (values_per_row(points) + _RANKING_WORK)


def cell_search(
    points: Matrix, k: int, rng: np.random.Generator, run: Runner
) -> tuple[Array, Array] | None:
    """Compare each point with the members of its nearest cells, of about √N.

    An exact search for a few rows tells how far to probe. Returns None where the
    cells would save little, as on data without low-dimensional structure.
    """
    n_points = points.shape[0]
    n_cells = int(np.sqrt(n_points))
    sample = points[rng.permutation(n_points)[: _ROWS_PER_CELL * n_cells]]
    centers = lloyd(sample, n_cells, _LLOYD_STEPS, run)[0]
    trial = points[rng.permutation(n_points)[:_TRIAL_ROWS]]
    affordable = int(_SLIGHT_WORK / exact_work(points) * n_cells)
    fewest = max(_MIN_PROBES, min(affordable, n_cells // 6))
    reach = _reach(trial, points, centers, k, fewest, run)
    if reach is None:
        return None

    ratios, probed = _ranked_cells(points, centers, reach[1], run)
    probed[:, fewest:][ratios[:, fewest:] > reach[0]] = _NO_CELL
    members = group_indices(probed[:, 0], n_cells)
    cells = [_Cell(center, rows) for center, rows in zip(centers, members, strict=True)]
    squared, indices = np.empty((n_points, k)), np.empty((n_points, k), np.int32)

    def search(queries: Array) -> None:
        squared[queries], indices[queries] = _search_group(points, cells, queries, probed, k)

    # Cells that lie close together visit the same cells, which makes for fewer, larger products.
    axis = centers[squared_norms(centers - centers.mean(axis=0)).argmax()] - centers.mean(axis=0)
    by_cell = np.concatenate([members[cell] for cell in np.argsort(centers @ axis)])
    n_groups = max(-(-n_points // _GROUP_ROWS), _FEWEST_GROUPS)
    run.each(search, np.array_split(by_cell, min(n_groups + n_groups % 2, n_points)))

    # A point's distance to itself shows the rounding, which must be small beside its neighbours'.
    own = np.where(indices == np.arange(n_points)[:, None], squared, np.inf).min(axis=1)
    doubtful = np.flatnonzero(np.isinf(squared[:, -1]) | (1000 * own >= squared[:, -1]))
    if len(doubtful):
        found = query_all(BruteIndex(points), points[doubtful], k, run)
        squared[doubtful], indices[doubtful] = found
    return squared, indices


class _Cell(NamedTuple):
    center: Array
    members: Array


def _search_group(
    points: Matrix, cells: list[_Cell], queries: Array, probed: Array, k: int
) -> tuple[Array, Array]:
    probed = probed[queries]
    bounds = np.full(len(queries), np.inf, np.float32)
    finds = []
    for visited, is_home in ((probed[:, :1], True), (probed[:, 1:], False)):
        travelers, slots = np.nonzero(visited != _NO_CELL)
        by_cell = group_indices(visited[travelers, slots], len(cells))
        for (center, members), visits in zip(cells, by_cell, strict=True):
            if not len(visits) or not len(members):
                continue
            targets = padded(points[members], True, center).T
            for block in row_blocks(len(visits), max(_TILE_SCORES // len(members), 256)):
                asking = travelers[visits[block]]
                squared = dense(padded(points[queries[asking]], False, center) @ targets)
                if is_home and len(members) >= k:
                    bounds[asking] = np.partition(squared, k - 1, axis=1)[:, k - 1]
                finds.append(Finds.within(squared, bounds[asking, None], asking, members))
    return nearest_finds(finds, len(queries), k)


def _ranked_cells(points: Matrix, centers: Array, count: int, run: Runner) -> tuple[Array, Array]:
    """Each point's nearest cells: their squared distances over the first's, and their numbers."""

    def rank(block: slice) -> tuple[Array, Array]:
        squared, cells = ranked(squared_distances(points[block], centers), count)
        with np.errstate(over="ignore"):
            return (squared / np.maximum(squared[:, :1], 1e-30)).astype(np.float32), cells.astype(
                np.int32
            )

    ratios, cells = zip(*run.map(rank, row_blocks(points.shape[0], 1024)), strict=True)
    return np.vstack(ratios), np.vstack(cells)


def _reach(
    trial: Matrix, points: Matrix, centers: Array, k: int, fewest: int, run: Runner
) -> tuple[float, int] | None:
    """How far to probe to find nearly all the neighbours of the trial rows; None if too far.

    That is a ratio of distances, and a cap on the cells. A ratio spends the probes where many
    cells are about equally near, and a fixed number would miss most neighbours there.
    """
    blocks = row_blocks(points.shape[0], 4096)
    found = run.map(lambda block: ranked(squared_distances(trial, points[block]), k), blocks)
    squared = np.hstack([values for values, _ in found])
    indices = np.hstack([columns + b.start for (_, columns), b in zip(found, blocks, strict=True)])
    neighbors = pick(indices, ranked(squared, k)[1][:, 1:])
    homes = _ranked_cells(points[neighbors.ravel()], centers, 1, run)[1].reshape(neighbors.shape)
    ratios, cells = _ranked_cells(trial, centers, len(centers), run)
    ranks = pick(np.argsort(cells, axis=1), homes)
    needed = np.where(ranks < fewest, 1, pick(ratios, ranks))
    ratio = float(np.quantile(needed, _RECALL, method="higher"))
    most = max(int(1.5 * np.quantile(ranks, 0.998, method="higher")), fewest + _MIN_PROBES)
    if (ratios[:, :most] <= ratio).sum(axis=1).mean() > len(centers) / 4:
        return None
    return ratio, most
