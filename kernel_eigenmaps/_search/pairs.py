"""Exact neighbours of points among themselves, from one product for each pair.

A point's kth neighbour within its own block bounds how far its true neighbours can be. Each
tile of two blocks is then compared with the bounds of its rows and of its columns.
"""

import itertools

import numpy as np

from .._core.arrays import Array, row_blocks
from .._core.runner import Runner, shared_blocks
from .bounded import Finds, nearest_finds, padded
from .ordering import regional_order
from .products import SPARE, BruteIndex
from .selection import pick, smallest

_MOST_POINTS = 2**15  # the finds of more would need too much memory, and too many bits to sort
_BLOCK_ROWS = 640
_MOST_FINDS = 400  # a point, on average


def pair_search(points: Array, k: int, run: Runner) -> tuple[Array, Array] | None:
    """Returns None where the bounds would exclude little, as among many equal distances."""
    n_points, n_listed = len(points), k + SPARE
    n_blocks = n_points // _BLOCK_ROWS
    if n_blocks < 3 or n_points > _MOST_POINTS or n_listed * n_blocks > 2 * _MOST_FINDS:
        return None
    order = regional_order(points, n_blocks, run)  # the nearer a block's points, the tighter
    queries, targets = padded(points[order], False), padded(points[order], True)
    blocks = row_blocks(n_points, -(-n_points // n_blocks))
    bounds = np.empty(n_points, np.float32)  # by point
    counts: list[int] = []

    def within_block(block: slice) -> Finds:
        rows, squared = order[block], queries[block] @ targets[block].T
        bounds[rows] = pick(squared, smallest(squared, n_listed)).max(axis=1)
        return Finds.within(squared, bounds[rows, None], rows, rows)

    def between_blocks(pair: tuple[slice, slice]) -> list[Finds]:
        if sum(counts) > _MOST_FINDS * n_points:
            return []
        rows, columns = order[pair[0]], order[pair[1]]
        squared = queries[pair[0]] @ targets[pair[1]].T
        forth = Finds.within(squared, bounds[rows, None], rows, columns)
        back = Finds.within(squared, bounds[columns], rows, columns)
        counts.append(len(forth.found) + len(back.found))
        return [forth, Finds(back.found, back.askers, back.squared)]

    finds = run.map(within_block, blocks)
    tiles = run.map(between_blocks, list(itertools.combinations(blocks, 2)))
    if sum(counts) > _MOST_FINDS * n_points:
        return None
    listed = nearest_finds([*finds, *itertools.chain(*tiles)], n_points, n_listed)[1]

    index = BruteIndex(points)
    squared, indices = np.empty((n_points, k)), np.empty((n_points, k), np.int32)

    def measure(block: slice) -> None:
        squared[block], indices[block] = index.from_shortlist(points[block], listed[block], k)

    run.each(measure, shared_blocks(n_points, 4 * index.block_rows))
    return squared, indices
