"""Choosing the k smallest scores of each row."""

import numpy as np

from .._core.arrays import Array


def smallest(scores: Array, k: int) -> Array:
    """Columns of the k smallest scores of each row, in no order.

    A wide row is first cut down by a threshold. The kth smallest of the minima of groups of
    columns has at least k scores at or below it, and seldom many more; and an elementwise
    minimum and a comparison cost a fraction of a partial sort.
    """
    n_rows, n_columns = scores.shape
    n_groups = min(n_columns // 4, max(8 * k, 128))
    if k >= n_columns:
        return np.tile(np.arange(n_columns), (n_rows, 1))
    if n_groups < max(4 * k, 32):
        return np.argpartition(scores, k - 1, axis=1)[:, :k]
    groups = scores[:, : n_columns - n_columns % n_groups].reshape(n_rows, -1, n_groups)
    thresholds = np.partition(groups.min(axis=1), k - 1, axis=1)[:, k - 1, None]
    passed = np.flatnonzero(scores <= thresholds)
    starts = np.searchsorted(passed, n_columns * np.arange(n_rows + 1))
    slots = starts[:-1, None] + np.arange(np.diff(starts).max())
    candidates = passed.take(slots, mode="clip")
    padded = np.where(slots < starts[1:, None], scores.ravel().take(candidates), np.inf)
    best = np.argsort(padded, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(candidates, best, 1) % n_columns
