"""The nearest members of some cells: screened cheaply, and measured in float64."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .array_types import Array
from .nearest import merge_pairs

# A block of queries has this many scores. Wide ones need more rows, or BLAS would wait for memory.
_BLOCK_VALUES, _WIDE_ROWS = 2**20, 768
_CACHED_VALUES = 2**16
_FEWEST_GROUPS = 128
_FAR = 1e30  # float32 holds squared lengths from the inverse of this to this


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
        self._points = points
        self._members = [order[start:stop] for start, stop in pairwise(starts)]
        self._cells = [_Cell(points[m], at) for m, at in zip(self._members, origins, strict=True)]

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
            members = self._members[cell]
            if len(members) and len(lists):
                size = max(_BLOCK_VALUES // len(members), min(2 * queries.shape[1], _WIDE_ROWS))
                for block in np.array_split(lists, len(lists) // size + 1):
                    own, last = queries[block], squared[block, -1]
                    row, column = self._cells[cell].candidates(own, last, squared.shape[1])
                    measured = _distances(own, self._points, row, members[column])
                    merge_pairs(measured, row, members[column], block, squared, found)


class _Cell:
    """Its members in float32, from its origin and in units of its extent."""

    def __init__(self, points: Array, origin: Array) -> None:
        self._unit = float(np.abs(np.subtract(points, origin, dtype=float)).max(initial=0)) or 1.0
        self._origin = origin if self._unit < _FAR else origin.astype(float)  # or it could overflow
        # The share of the two squared lengths by which rounding can move a squared distance.
        self._share = 2 * (points.shape[1] + 10) * float(np.finfo(np.float32).eps)
        self._factors, self._lengths = self._placed(points)
        self._factors *= -2
        self._factors[:, -1] = (1 - self._share) * self._lengths

    def candidates(self, queries: Array, last: Array, k: int) -> tuple[Array, Array]:
        """The pairs of a query and a member that could get onto lists which end at ``last``."""
        (own, lengths), share, size = self._placed(queries), self._share, len(self._lengths)
        is_far = ~(lengths < _FAR)  # all the members pass for such a query
        own[is_far], lengths[is_far] = 0, 0
        least = own @ self._factors.T  # the least that a distance can be, without the query's part
        with np.errstate(over="ignore"):
            bounds = last / self._unit / self._unit - (1 - share) * lengths
        if size >= k and np.isinf(bounds).any():
            # The nearest of each of many groups are different members, so k of them give a bound.
            n_groups = min(max(4 * k, _FEWEST_GROUPS), size)
            whole = size // n_groups * n_groups
            slack = 2 * share * self._lengths[:whole].reshape(-1, n_groups).max(axis=0)
            most = least[:, :whole].reshape(len(own), -1, n_groups).min(axis=1) + slack
            most.partition(k - 1, axis=1)
            bounds = np.fmin(bounds, most[:, k - 1] + 2 * share * lengths)
        bounds = np.where(is_far, _FAR, np.minimum(bounds + 1 / _FAR, _FAR)).astype(np.float32)
        return np.divmod(np.flatnonzero(least <= bounds[:, None]), size)

    def _placed(self, rows: Array) -> tuple[Array, Array]:
        """With a last column of ones; and their squared lengths."""
        placed = np.ones((len(rows), rows.shape[1] + 1), np.float32)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            moved = np.divide(rows - self._origin, self._unit, out=placed[:, :-1])
            return placed, np.einsum("ij,ij->i", moved, moved)


def _distances(queries: Array, points: Array, row: Array, column: Array) -> Array:
    """The squared distances of these pairs, from their differences."""
    squared, size = np.empty(len(row)), _CACHED_VALUES // points.shape[1] + 1
    for start in range(0, len(row), size):
        pairs = slice(start, start + size)
        with np.errstate(over="ignore"):
            gaps = np.subtract(queries[row[pairs]], points[column[pairs]], dtype=np.float64)
            squared[pairs] = np.einsum("ij,ij->i", gaps, gaps)
    return squared
