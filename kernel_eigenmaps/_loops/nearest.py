"""From a table of distances to the k nearest."""

from collections.abc import Callable

import numpy as np

from .array_types import Array


def nearest_columns(table: Array, k: int) -> tuple[Array, Array]:
    """The k least entries of each row and their columns. Ties go to the first; NaN never counts."""
    return nearest_in_tables(table.__getitem__, len(table), table.shape[1], k)


def nearest_in_tables(
    table: Callable[[slice], Array], n_rows: int, n_columns: int, k: int
) -> tuple[Array, Array]:
    """The k least entries of each row, and their columns, in a table that is read by blocks."""
    least, found = np.full((n_rows, k), np.inf), np.zeros((n_rows, k), np.int32)
    size = max(2**19 // n_columns, 1)
    for start in range(0, n_rows, size):
        rows = slice(start, start + size)
        merge_nearest(table(rows), np.arange(n_rows)[rows], np.arange(n_columns), least, found)
    return least, found


def merge_nearest(scores: Array, rows: Array, columns: Array, squared: Array, found: Array) -> None:
    """Offer a table of scores to the lists of its ``rows``."""
    k, bounds = squared.shape[1], squared[rows, -1]
    if len(columns) > k and np.isinf(bounds).any():
        bounds = np.fmin(bounds, np.partition(scores, k - 1, axis=1)[:, k - 1])
    row, column = np.divmod(np.flatnonzero(scores <= bounds[:, None]), max(len(columns), 1))
    merge_pairs(scores[row, column], row, columns[column], rows, squared, found)


def merge_pairs(
    scores: Array, row: Array, points: Array, rows: Array, squared: Array, found: Array
) -> None:
    """Offer each of the points, with its score, to the list ``rows[row]``. ``row`` is sorted."""
    k = squared.shape[1]
    changed, owner, counts = np.unique(row, return_inverse=True, return_counts=True)
    lists, slot = rows[changed], np.arange(len(row)) - (np.cumsum(counts) - counts)[owner]
    # Complex numbers sort by their real parts, and then by their imaginary parts.
    pairs = np.full((len(lists), k + counts.max(initial=0)), complex(np.inf, np.inf))
    pairs.real[:, :k], pairs.imag[:, :k] = squared[lists], found[lists]
    pairs[owner, k + slot] = scores + 1j * points
    pairs.sort(axis=1, kind="stable")
    squared[lists], found[lists] = pairs.real[:, :k], pairs.imag[:, :k]
