"""Centres under a metric that has no means: training rows, spread over the data."""

import numpy as np

from .._core.arrays import Array, Matrix, row_blocks
from .._core.metric import Metric
from .._core.runner import Runner
from .._search import make_index, query_all

_ROUNDS = 4
_CANDIDATES = 5  # for each centre. Each costs a search, and fewer leave sparse regions bare


def spread_rows(
    points: Matrix,
    metric: Metric,
    shuffled: Array,
    count: int,
    rng: np.random.Generator,
    run: Runner,
) -> Array:
    """Choose ``count`` of the ``shuffled`` points, much as k-means++ seeds its centres.

    Half are the first ones. The rest are drawn in a few rounds, each point with a chance that
    grows with its squared distance from those chosen so far.
    """
    n_first = -(-count // 2)
    chosen, waiting = [shuffled[:n_first]], shuffled[n_first : _CANDIDATES * count]
    squared = np.full(len(waiting), np.inf)
    for block in row_blocks(count - n_first, -(-(count - n_first) // _ROUNDS)):
        index = make_index(points[chosen[-1]], metric)
        squared = np.minimum(squared, query_all(index, points, 1, run, waiting)[0][:, 0])
        order = np.argsort(-squared / rng.exponential(size=len(squared)), kind="stable")
        drawn, left = np.split(order, [block.stop - block.start])
        chosen.append(waiting[drawn])
        waiting, squared = waiting[left], squared[left]
    return np.concatenate(chosen)
