"""The nearest members of some cells: screened cheaply, and measured in float64."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .array_types import Array
from .nearest import merge_nearest

_BLOCK_VALUES = 2**20  # at most this many values are held at a time
_ROUNDING = 1e-10  # of a distance that comes from a product, as a share of the squared lengths


class Screen:
    """The members of cell c are the rows ``order[starts[c] : starts[c + 1]]`` of ``points``.

    Its row of ``origins``, in the points' dtype, should lie among them; that only saves time.
    ``each`` calls a function for each of some items, on threads.
    """

    def __init__(
        self,
        points: Array,
        order: Array,
        starts: Array,
        origins: Array,
        each: Callable[[Callable[[Any], None], Sequence[Any]], None],
    ) -> None:
        self._points, self._origins = points, origins.astype(np.float64)
        self._members = [order[start:stop] for start, stop in pairwise(starts)]

    def visit(
        self,
        queries: Array,
        rows: Array,
        visits: Array,
        squared: Array,
        found: Array,
        roughly: bool = False,
    ) -> None:
        """Offer each of these ``rows`` of the queries the members of the cells that it ``visits``.

        Its list is that row of ``squared`` and of ``found``, sorted by distance and then by member.
        Unused slots are infinite. No row may visit a cell twice. ``roughly`` allows distances that
        are off by up to a tenth, and usually by under a hundredth.
        """
        visitors = rows[np.argsort(visits.ravel(), kind="stable") // max(visits.shape[1], 1)]
        ends = np.cumsum(np.bincount(visits.ravel(), minlength=len(self._members)))
        for cell, lists in enumerate(np.split(visitors, ends[:-1])):
            members, origin = self._members[cell], self._origins[cell]
            if len(members) and len(lists):
                points = self._points[members].astype(np.float64)
                for block in np.array_split(lists, len(lists) * len(points) // _BLOCK_VALUES + 1):
                    own = queries[block].astype(np.float64)
                    table = _distances(own, points, origin, squared[block])
                    merge_nearest(table, block, members, squared, found)


def _distances(queries: Array, points: Array, origin: Array, lists: Array) -> Array:
    """The squared distances that could get onto the lists, and NaN for the others."""
    k, own, others = lists.shape[1], queries - origin, points - origin
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.square(own).sum(axis=1)[:, None] + np.square(others).sum(axis=1)
        rough, slack, bounds = lengths - 2 * own @ others.T, _ROUNDING * lengths, lists[:, -1]
        if len(points) >= k and np.isinf(bounds).any():
            bounds = np.fmin(bounds, np.partition(rough + slack, k - 1, axis=1)[:, k - 1])
        row, column = np.nonzero(~(rough - slack > bounds[:, None]))
        table, size = np.full(rough.shape, np.nan), _BLOCK_VALUES // len(origin) + 1
        for start in range(0, len(row), size):
            pairs = row[start : start + size], column[start : start + size]
            gaps = queries[pairs[0]] - points[pairs[1]]
            table[pairs] = np.einsum("ij,ij->i", gaps, gaps)
    return table
