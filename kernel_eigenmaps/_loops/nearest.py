"""From candidates to the k nearest: measuring them in float64, and choosing among scores."""

from collections.abc import Callable

import numpy as np

from .array_types import Array


def measure(queries: Array, points: Array, listed: Array) -> Array:
    """The squared distance from each query to each point on its row of ``listed``."""
    squared = np.empty(listed.shape)
    for slot, chosen in enumerate(listed.T):
        gaps = queries - points[chosen]
        squared[:, slot] = np.einsum("ij,ij->i", gaps, gaps)
    return squared


def keep_nearest(
    products: Array,
    rows: Array,
    columns: Array,
    row_norms: Array,
    column_norms: Array,
    squared: Array,
    found: Array,
    both_ways: bool,
) -> None:
    """Merge a tile of ``products``, q·p, into the lists of each row's nearest columns.

    The norms are |q|² and |p|². The lists ``squared`` and ``found`` are sorted by distance, and
    then by column. With ``both_ways`` the rows are offered to the columns' lists as well.
    """
    scores = row_norms[:, None] + column_norms
    scores -= 2 * products
    merge_nearest(scores, rows, columns, squared, found)
    if both_ways:
        merge_nearest(scores.T, columns, rows, squared, found)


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
    changed, owner, counts = np.unique(row, return_inverse=True, return_counts=True)
    lists, slot = rows[changed], np.arange(len(row)) - (np.cumsum(counts) - counts)[owner]
    # Complex numbers sort by their real parts, and then by their imaginary parts.
    pairs = np.full((len(lists), k + counts.max(initial=0)), complex(np.inf, np.inf))
    pairs.real[:, :k], pairs.imag[:, :k] = squared[lists], found[lists]
    pairs[owner, k + slot] = scores[row, column] + 1j * columns[column]
    pairs.sort(axis=1, kind="stable")
    squared[lists], found[lists] = pairs.real[:, :k], pairs.imag[:, :k]
