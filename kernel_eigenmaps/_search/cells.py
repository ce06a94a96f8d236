"""Approximate neighbours for many rows of many features, by way of k-means cells.

Each point is compared with the members of its own cell, and of those whose centres are nearly as
close to it. There are about √N cells.
"""

import numpy as np

from .._core.arrays import Array, Matrix, group_indices, row_blocks, squared_norms, take_rows
from .._core.runner import Runner
from .lloyd import lloyd, nearest_center
from .products import SPARE, Block, ProductIndex, Shortlists, target_blocks

_MIN_PROBES = 6  # cells that every row visits, for a trial may miss the hard rows
_SLIGHT_WORK = 7e9  # so much searching is done in any case, for it hardly shows in a fit
_NO_CELL = -1  # in place of one that is not visited
_RECALL = 0.993  # the share of true neighbours to find. Each one more takes more cells
_ROUNDING_ALLOWED = 0.01  # of a squared distance: a neighbour that is this much farther will do
_TRIAL_ROWS = 256  # that are searched exactly, to learn how far to probe
_LLOYD_STEPS = 4  # that place the cells. Evener ones need fewer probes
_ROWS_PER_CELL = 40  # in the sample that places the cells
_FEWEST_GROUPS = 4  # so that threads have a share each
_GROUP_ROWS = 2**15  # queries that are searched together
_TILE_SCORES = 2**18  # that stay in cache


def cell_search(
    points: Matrix, k: int, exact_work: float, rng: np.random.Generator, run: Runner
) -> tuple[Array, Array] | None:
    """An exact search for a few rows tells how far to probe.

    Returns None where the cells would save little of the ``exact_work``, as on data without
    low-dimensional structure.
    """
    n_points = points.shape[0]
    n_cells = int(np.sqrt(n_points))
    sample = rng.permutation(n_points)[: _ROWS_PER_CELL * n_cells]
    centers = lloyd(points[sample], n_cells, _LLOYD_STEPS, run)[0]
    trial = points[rng.permutation(n_points)[:_TRIAL_ROWS]]
    fewest = max(_MIN_PROBES, min(int(_SLIGHT_WORK / exact_work * n_cells), n_cells // 6))
    reach = _reach(trial, points, centers, k, fewest, run)
    if reach is None:
        return None

    def probes(block: slice) -> Array:
        ratios, cells = _ranked_cells(points[block], centers, reach[1])
        cells[:, fewest:][ratios[:, fewest:] > reach[0]] = _NO_CELL
        return cells

    probed = np.vstack(run.map(probes, row_blocks(n_points, 1024)))
    members, index = group_indices(probed[:, 0], n_cells), ProductIndex(points)
    squared, indices = np.empty((n_points, k)), np.empty((n_points, k), np.int32)

    def search(queries: Array) -> None:
        lists = _search_group(points, members, queries, probed[queries], k + SPARE)
        for block in row_blocks(len(queries), index.block_rows):
            rows, own = queries[block], Shortlists(*(part[block] for part in lists))
            squared[rows], indices[rows] = index.nearest_of(points[rows], own, k, _ROUNDING_ALLOWED)

    # Cells that lie close together visit the same cells, which makes for fewer, larger products.
    centers = centers - centers.mean(axis=0)
    axis = centers[np.linalg.norm(centers, axis=1).argmax()]
    by_cell = np.concatenate([members[cell] for cell in np.argsort(centers @ axis)])
    n_groups = max(-(-n_points // _GROUP_ROWS), _FEWEST_GROUPS)
    run.each(search, np.array_split(by_cell, min(n_groups + n_groups % 2, n_points)))
    return squared, indices


def _search_group(
    points: Matrix, members: list[Array], queries: Array, probed: Array, length: int
) -> Shortlists:
    lists = Shortlists.empty(len(queries), length)
    blocks = row_blocks(len(queries), ProductIndex.block_rows)
    norms = np.concatenate([Block.of_queries(points[queries[b]], queries[b]).norms for b in blocks])
    # Their own cells come first, so that few members of the others get onto the lists.
    for visited in (probed[:, :1], probed[:, 1:]):
        travelers, slots = np.nonzero(visited != _NO_CELL)
        by_cell = group_indices(visited[travelers, slots], len(members))
        for rows, visits in zip(members, by_cell, strict=True):
            if len(visits) and len(rows):
                targets = Block.of_targets(points[rows], rows)
                for block in row_blocks(len(visits), max(_TILE_SCORES // len(rows), 256)):
                    asking = travelers[visits[block]]
                    values = take_rows(points, queries[asking]).astype(norms.dtype, copy=False)
                    lists.compare(Block(asking.astype(np.int32), values, norms[asking]), targets)
    return lists


def _ranked_cells(points: Matrix, centers: Array, count: int) -> tuple[Array, Array]:
    """Each point's nearest cells: their squared distances over the first's, and their numbers."""
    targets = centers.astype(np.float32, copy=False)
    cells = Block(np.arange(len(targets), dtype=np.int32), targets.T, squared_norms(targets))
    squared, found = Shortlists.of(points, [cells], min(count, len(centers)))
    with np.errstate(over="ignore"):
        return squared.clip(0) / np.maximum(squared[:, :1], 1e-30), found


def _reach(
    trial: Matrix, points: Matrix, centers: Array, k: int, fewest: int, run: Runner
) -> tuple[float, int] | None:
    """How far to probe to find nearly all the neighbours of the trial rows; None if too far.

    That is a ratio of distances, and a cap on the cells. A ratio spends the probes where many
    cells are about equally near, and a fixed number would miss most neighbours there.
    """
    found = run.map(
        lambda block: Shortlists.of(trial[block], target_blocks(points), k).found,
        row_blocks(trial.shape[0], _TRIAL_ROWS // 2),
    )
    neighbors = np.vstack(found)[:, 1:]
    homes = nearest_center(points[neighbors.ravel()], centers, run).reshape(neighbors.shape)
    ratios, cells = _ranked_cells(trial, centers, len(centers))
    ranks = np.take_along_axis(np.argsort(cells, axis=1), homes, axis=1)
    needed = np.where(ranks < fewest, 1, np.take_along_axis(ratios, ranks, axis=1))
    ratio = float(np.quantile(needed, _RECALL, method="higher"))
    most = max(int(1.5 * np.quantile(ranks, 0.998, method="higher")), fewest + _MIN_PROBES)
    if (ratios[:, :most] <= ratio).sum(axis=1).mean() > len(centers) / 4:
        return None
    return ratio, most
