"""Improving each point's list of its nearest points, in place and for some ``rows`` of the points.

A list is a full row of ``squared`` and of ``found``, sorted by distance and then by point.
"""

import numpy as np

from .array_types import Array


def measure_lists(points: Array, rows: Array, squared: Array, found: Array) -> None:
    """Measure the lists, and sort them again."""
    listed = found[rows]
    _keep_nearest(_measured(points, rows, listed, listed >= 0), listed, rows, squared, found)


def visit_neighbors(
    points: Array,
    rows: Array,
    offers: Array,
    homes: Array,
    visited: Array,
    n_cells: int,
    squared: Array,
    found: Array,
) -> None:
    """Each of a list's first points makes it its row of ``offers``; as many as that row is long.

    An offer is skipped if it is on the list, or if its cell in ``homes`` is on the list's row of
    ``visited``, which has one for each of the ``rows``.
    """
    listed = found[rows]
    offered = np.sort(offers[listed[:, : offers.shape[1]]].reshape(len(rows), -1))
    is_visited = np.zeros((len(rows), n_cells), bool)
    np.put_along_axis(is_visited, visited, True, axis=1)
    is_new = ~np.take_along_axis(is_visited, homes[offered], axis=1)
    is_new[:, 1:] &= offered[:, 1:] != offered[:, :-1]
    for slot in listed.T:
        is_new &= offered != slot[:, None]
    distances = np.hstack([squared[rows], _measured(points, rows, offered, is_new)])
    _keep_nearest(distances, np.hstack([listed, offered]), rows, squared, found)


def _measured(points: Array, rows: Array, others: Array, is_wanted: Array) -> Array:
    distances = np.full(others.shape, np.inf)
    for slot, at in enumerate(map(np.flatnonzero, is_wanted.T)):
        gaps = np.subtract(points[rows[at]], points[others[at, slot]], dtype=np.float64)
        distances[at, slot] = np.einsum("ij,ij->i", gaps, gaps)
    return distances


def _keep_nearest(
    distances: Array, others: Array, rows: Array, squared: Array, found: Array
) -> None:
    nearest = np.arange(len(rows))[:, None], np.lexsort((others, distances))[:, : found.shape[1]]
    squared[rows], found[rows] = distances[nearest], others[nearest]
