"""Checking an approximate search: which parts of the data have missed too many neighbours."""

import numpy as np

from .._core.arrays import TINY, Array, row_blocks, take_rows
from .._core.runner import Runner
from .cells import Cells, empty_lists

_CHECKED, _FEWEST_CELLS = 512, 128  # this many points search again, in at least so many cells
# The data is cut into this many parts. One falls short if its checked points have missed over this
# share. That leaves room for the sample's error, below the promised 5%.
_PARTS, _MOST_MISSED = 10, 0.035
# Rows that are nearer than this share of the usual distance are equal but for the rounding of
# float32. Among those, any are as good as the true neighbours.
_NEAR_COPIES = 1e-5


def fall_short(
    points: Array, cells: Cells, squared: Array, n_cells: int, rng: np.random.Generator, run: Runner
) -> Array:
    """For each point, whether a search of ``n_cells`` shows that points like it miss too many.

    ``squared`` holds their lists. Points are alike in how far their neighbours lie, or in how even
    those distances are, which tells the local dimension.
    """
    checked, k = rng.choice(len(points), min(_CHECKED, len(points)), False), squared.shape[1]

    def true_reach(block: slice) -> Array:
        queries = take_rows(points, checked[block])
        visits = cells.ranked(queries, min(max(n_cells, _FEWEST_CELLS), cells.count), roughly=True)
        lists, rows = empty_lists(len(queries), k), np.arange(len(queries), dtype=np.int32)
        for part in np.split(visits, [1], axis=1):
            cells.members.visit(queries, rows, part.copy(), *lists)
        return lists[0][:, -1:]

    true = np.vstack(run.map(true_reach, row_blocks(len(checked), _CHECKED // 2)))
    missed = (squared[checked, 1:] > (1 + 1e-9) * true).mean(axis=1)
    missed[are_near_copies(squared, checked)] = 0
    is_short, reach = np.zeros(len(points), bool), squared[:, -1].clip(TINY, 1 / TINY)
    for trait in (reach, squared[:, k // 3] / reach):
        edges = np.sort(trait[checked])[len(checked) * np.arange(1, _PARTS) // _PARTS]
        excess = np.bincount(edges.searchsorted(trait[checked]), missed - _MOST_MISSED, _PARTS)
        if (excess > 0).any():
            is_short |= (excess > 0)[edges.searchsorted(trait)]
    return is_short


def are_near_copies(squared: Array, chosen: Array) -> Array:
    """Whether the lists of these points hold nothing but their near copies."""
    farthest = squared[:, -1]
    usual = np.quantile(np.nan_to_num(farthest[:: len(farthest) // 4096 + 1], posinf=0), 0.9)
    return np.asarray(farthest[chosen] < _NEAR_COPIES**2 * usual)
