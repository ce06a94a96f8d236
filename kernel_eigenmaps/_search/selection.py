"""Choosing the k smallest scores of each row.

NumPy sorts short rows of integers many times faster than it finds the order of anything. So a
score's last bits are given up to carry its column, and a plain sort does for an argsort.
"""

import numpy as np

from .._core.arrays import Array

_QUICK_SORT = 512  # the longest row that NumPy sorts within its vector registers
_FEW_SCORES = 2**14


def smallest(scores: Array, k: int) -> Array:
    """Columns of the k smallest scores of each row, in no order."""
    n_rows, n_columns = scores.shape
    if k >= n_columns:
        return np.tile(np.arange(n_columns), (n_rows, 1))
    if k == 1:
        return np.asarray(scores.argmin(axis=1)[:, None])
    if n_rows == 1:
        row = scores[0]
        passed = (row <= np.partition(row, k - 1)[k - 1]).nonzero()[0]
        return (passed if len(passed) == k else passed[row[passed].argsort(kind="stable")[:k]])[
            None
        ]
    if scores.size < _FEW_SCORES or not scores.flags.c_contiguous:
        return _by_threshold(scores, k)
    group_size = max(-(-n_columns // _QUICK_SORT), round(np.sqrt(n_columns / k / 2)))
    if n_columns <= _QUICK_SORT or n_columns // group_size < 2 * k:
        columns, close = _by_packing(scores, k)
    else:
        columns, close = _by_groups(scores, k, group_size)
    if close.any():
        columns[close] = _by_threshold(scores[close], k)
    return columns


def ranked(scores: Array, k: int) -> tuple[Array, Array]:
    """The k smallest scores of each row and their columns, smallest first."""
    columns = smallest(scores, k)
    values = pick(scores, columns)
    unsorted = np.flatnonzero((values[:, 1:] < values[:, :-1]).any(axis=1))
    if len(unsorted):
        order = values[unsorted].argsort(axis=1)
        values[unsorted], columns[unsorted] = (pick(a[unsorted], order) for a in (values, columns))
    return values, columns


def pick(array: Array, columns: Array) -> Array:
    """``array[i, columns[i]]`` for each row i, at a third of the cost of ``take_along_axis``."""
    if len(array) == 1:
        return np.asarray(array.take(columns))
    starts = np.arange(0, array.size, array.shape[1])
    return np.asarray(array.take(columns + starts[:, None], mode="wrap"))


def _by_packing(scores: Array, k: int) -> tuple[Array, Array]:
    """The columns, and the rows in which the bits given up could have changed the choice."""
    n_columns = scores.shape[1]
    slot_mask = 2 ** (n_columns - 1).bit_length() - 1
    # Floats that are not negative have the same order as their bits.
    keys = (scores - scores.min(axis=1, keepdims=True)).view(f"i{scores.itemsize}")
    keys &= ~slot_mask
    keys |= np.arange(n_columns, dtype=keys.dtype)
    keys.sort(axis=1)
    return (keys[:, :k] & slot_mask).astype(np.intp), (keys[:, k] ^ keys[:, k - 1]) <= slot_mask


def _by_groups(scores: Array, k: int, group_size: int) -> tuple[Array, Array]:
    """The k smallest scores lie in the k groups of columns that have the smallest minima."""
    n_rows, n_columns = scores.shape
    n_groups = n_columns // group_size
    grouped = n_groups * group_size
    minima = scores[:, :grouped].reshape(n_rows, group_size, n_groups).min(axis=1)
    groups, close_groups = _by_packing(minima, k)
    members = groups[:, None, :] + np.arange(0, grouped, n_groups)[:, None]
    candidates = members.reshape(n_rows, -1)
    if grouped < n_columns:
        candidates = np.hstack([candidates, np.tile(np.arange(grouped, n_columns), (n_rows, 1))])
    chosen, close = _by_packing(pick(scores, candidates), k)
    return pick(candidates, chosen), close | close_groups


def _by_threshold(scores: Array, k: int) -> Array:
    """Slower, and untroubled by ties.

    The kth smallest of the minima of groups of columns has at least k scores at or below it,
    and seldom many more.
    """
    n_rows, n_columns = scores.shape
    n_groups = min(n_columns // 4, max(8 * k, 128))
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
