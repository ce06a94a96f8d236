"""The nearest members of some cells: screened cheaply, and measured in float64."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .array_types import Array
from .nearest import merge_pairs

_BLOCK_VALUES = 2**19  # at most this many values are held at a time
_CACHED_VALUES = 2**16
_FEWEST_GROUPS = 128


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
        self._points, self._origins = points, origins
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
                points = self._points[members]
                others = _placed(points, origin)
                for block in np.array_split(lists, len(lists) * len(points) // _BLOCK_VALUES + 1):
                    own = queries[block]
                    row, column = _candidates(_placed(own, origin), others, squared[block])
                    measured = _distances(own, points, row, column)
                    merge_pairs(measured, row, members[column], block, squared, found)


def _placed(points: Array, origin: Array) -> tuple[Array, Array]:
    """The points as seen from the origin, and their squared lengths."""
    with np.errstate(over="ignore", invalid="ignore"):
        moved = points - origin
        return moved, np.einsum("ij,ij->i", moved, moved).astype(np.float64)


def _candidates(
    queries: tuple[Array, Array], points: tuple[Array, Array], lists: Array
) -> tuple[Array, Array]:
    """The pairs of a query and a point that could get onto the lists, by one product."""
    (own, lengths), (others, other_lengths) = queries, points
    k, limits = lists.shape[1], np.finfo(own.dtype)
    # The share of the two squared lengths by which rounding can move a squared distance.
    share = 2 * (own.shape[1] + 8) * float(limits.eps)
    if not max(lengths.max(), other_lengths.max()) < float(limits.max) / 8:
        return np.divmod(np.arange(len(own) * len(others)), len(others))
    lengths = lengths + float(limits.tiny) / float(limits.eps)
    least = own @ (-2 * others).T  # the least that a distance can be, without the query's part
    least += ((1 - share) * other_lengths).astype(least.dtype)
    bounds = lists[:, -1] - (1 - share) * lengths
    if len(others) >= k and np.isinf(bounds).any():
        # The nearest of each of many groups are different points, so k of them give a bound.
        n_groups = min(max(4 * k, _FEWEST_GROUPS), len(others))
        whole = len(others) // n_groups * n_groups
        slack = 2 * share * other_lengths[:whole].reshape(-1, n_groups).max(axis=0)
        most = least[:, :whole].reshape(len(own), -1, n_groups).min(axis=1) + slack
        most.partition(k - 1, axis=1)
        bounds = np.fmin(bounds, most[:, k - 1] + 2 * share * lengths)
    bounds = np.minimum(bounds, limits.max).astype(least.dtype)
    return np.divmod(np.flatnonzero(least <= bounds[:, None]), len(others))


def _distances(queries: Array, points: Array, row: Array, column: Array) -> Array:
    """The squared distances of these pairs, from their differences."""
    squared, size = np.empty(len(row)), _CACHED_VALUES // points.shape[1] + 1
    for start in range(0, len(row), size):
        pairs = slice(start, start + size)
        with np.errstate(over="ignore"):
            gaps = np.subtract(queries[row[pairs]], points[column[pairs]], dtype=np.float64)
            squared[pairs] = np.einsum("ij,ij->i", gaps, gaps)
    return squared
