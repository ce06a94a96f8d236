"""Nearest neighbours among the members of a few cells, and then among the neighbours' neighbours.

``order`` lists the rows of ``points`` cell by cell, and a point is known by its position there.

Both loops improve the lists of the points from position ``first`` on, in place. A point's list is a
row of ``squared`` (float32 distances) and of ``found``. It is sorted by distance and then by
position, and its unused slots are infinite. ``visits`` holds the cells that each of them visits.
"""

import numpy as np

from .array_types import Array
from .nearest import merge_nearest

_BLOCK_VALUES = 2**20  # at most this many values are held at a time


def visit_cells(
    points: Array,
    order: Array,
    starts: Array,
    first: int,
    visits: Array,
    squared: Array,
    found: Array,
) -> None:
    """Offer each point the members of its cells. Those of cell c begin at ``starts[c]``.

    Distances come from products, about a member of the cell, so that float32 keeps their digits.
    """
    visitors = np.argsort(visits.ravel(), kind="stable") // max(visits.shape[1], 1)
    ends = np.cumsum(np.bincount(visits.ravel(), minlength=len(starts) - 1))
    for cell, lists in enumerate(np.split(visitors, ends[:-1])):
        inside = np.arange(starts[cell], starts[cell + 1])
        if not len(inside) or not len(lists):
            continue
        origin = points[order[inside[0]]]
        targets = (points[order[inside]] - origin).astype(np.float32)
        norms = np.einsum("ij,ij->i", targets, targets)
        for block in np.array_split(lists, len(lists) * len(inside) // _BLOCK_VALUES + 1):
            queries = (points[order[first + block]] - origin).astype(np.float32)
            scores = np.einsum("ij,ij->i", queries, queries)[:, None] + norms
            merge_nearest(scores - 2 * queries @ targets.T, block, inside, squared, found)


def visit_neighbors(
    points: Array,
    order: Array,
    homes: Array,
    n_cells: int,
    neighbors: Array,
    first: int,
    visits: Array,
    squared: Array,
    found: Array,
) -> None:
    """Offer each point the ``neighbors`` of its ``neighbors``, which hold a row for every point.

    A candidate is skipped if it is on the point's list already, or if the point has visited its
    cell. ``homes`` gives each point's cell.
    """
    k, size = found.shape[1], _BLOCK_VALUES // max(neighbors.shape[1] ** 2, n_cells) + 1
    for start in range(0, len(found), size):
        lists = np.arange(start, min(start + size, len(found)))
        offers = np.sort(neighbors[neighbors[first + lists]].reshape(len(lists), -1))
        is_visited = np.zeros((len(lists), n_cells), bool)
        np.put_along_axis(is_visited, visits[lists], True, axis=1)
        is_new = ~np.take_along_axis(is_visited, homes[offers], axis=1)
        is_new[:, 1:] &= offers[:, 1:] != offers[:, :-1]
        for listed, distances in zip(found[lists].T, squared[lists].T, strict=True):
            is_new &= (offers != listed[:, None]) | np.isinf(distances)[:, None]
        scores = np.full(offers.shape, np.inf, np.float32)
        for slot, rows in enumerate(map(np.flatnonzero, is_new.T)):
            gaps = points[order[first + lists[rows]]] - points[order[offers[rows, slot]]]
            scores[rows, slot] = np.einsum("ij,ij->i", gaps, gaps)
        scores, offers = np.hstack([squared[lists], scores]), np.hstack([found[lists], offers])
        nearest = (
            np.arange(len(lists))[:, None],
            np.lexsort((offers, scores, np.isinf(scores)))[:, :k],
        )
        squared[lists] = scores[nearest]
        found[lists] = np.where(np.isinf(squared[lists]), found[lists], offers[nearest])
