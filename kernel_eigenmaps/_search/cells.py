"""Nearest neighbours by way of cells, for rows that a tree cannot tell apart.

A cell holds the points that are nearest to one centre. A query is compared with a cell's members in
bytes, and only those that pass are measured. So its list is exact among the cells that it visits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array, Matrix, dense, floats, median_of_few, row_blocks, take_rows
from .._core.lazy import cached_property
from .._core.runner import Runner, shared_blocks
from .._loops import loops, twins
from .means import group_means

# A cell of an exact search has about this many members. Each visit codes its query anew, which
# would outweigh the comparisons in a much smaller cell; and the more so in NumPy.
_EXACT_MEMBERS = 2048 if loops.Screen is twins.Screen else 1024
_POINTS_PER_CENTER, _LLOYD_STEPS = 16, 2  # for placing the centres
_MOST_VISITS = 2**21  # the visits that one thread holds in memory

Lists = tuple[Array, Array]  # squared distances and indices, nearest first


def empty_lists(n_lists: int, k: int) -> Lists:
    return np.full((n_lists, k), np.inf), np.zeros((n_lists, k), np.int32)


def _one_by_one(function: Callable[[Any], None], items: Sequence[Any]) -> None:
    for item in items:
        function(item)


@dataclass(frozen=True)
class Cells:
    count: int
    members: Any  # a `loops.Screen` of the points
    centers: "Cells | None"  # the one cell that holds the centres, if there are several

    @classmethod
    def single(cls, points: Array) -> "Cells":
        order, origin = np.arange(len(points)), median_of_few(points).astype(points.dtype)
        parts = order, np.array([0, len(points)]), origin[None], _one_by_one
        return cls(1, loops.Screen(points, *parts), None)

    @classmethod
    def around(cls, centers: Array, homes: Array, points: Array, run: Runner) -> "Cells":
        """``homes`` holds each point's cell."""
        starts = np.r_[0, np.bincount(homes, minlength=len(centers)).cumsum()]
        screen = loops.Screen(points, in_order_of(homes), starts, centers, run.each)
        return cls(len(centers), screen, cls.single(centers))

    def ranked(self, queries: Array, count: int, roughly: bool) -> Array:
        """Each query's nearest cells. Asking for more does not change the first."""
        if self.centers is None:
            return np.zeros((len(queries), 1), np.int32)
        return self.centers.nearest(queries, count, roughly)[1]

    def nearest(self, queries: Array, k: int, roughly: bool = False) -> Lists:
        """Among all the cells. The nearest comes first, so that few members of the others pass."""
        lists, first = empty_lists(len(queries), k), self.ranked(queries, 1, roughly=True)
        rows = np.arange(len(queries), dtype=np.int32)
        self.members.visit(queries, rows, first, *lists, roughly)
        self.visit_others(queries, rows, first, lists, roughly)
        return lists

    def visit_others(
        self, queries: Array, rows: Array, visited: Array, lists: Lists, roughly: bool
    ) -> None:
        if visited.shape[1] == self.count:
            return
        for block in row_blocks(len(rows), _MOST_VISITS // self.count):
            is_new = np.ones((len(rows[block]), self.count), bool)
            np.put_along_axis(is_new, visited[block], False, axis=1)
            visits = np.broadcast_to(np.arange(self.count, dtype=np.int32), is_new.shape)[is_new]
            self.members.visit(
                queries, rows[block], visits.reshape(len(is_new), -1), *lists, roughly
            )


class ScreenIndex:
    """The exact search."""

    block_rows = 2048

    def __init__(self, points: Array, is_brief: bool = False) -> None:
        """``is_brief`` says that there are too few queries to repay dividing it into cells."""
        self.points, self._is_brief = points, is_brief

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.points, self._is_brief)

    def query(self, queries: Matrix, k: int) -> Lists:
        return self._cells.nearest(floats(dense(queries)), k)

    @staticmethod
    def cycles(n_points: int, n_dims: int, k: int) -> float:
        """About how many of a core's cycles one query costs."""
        return n_points * (n_dims + 16) / 40 + k * (n_dims + 200)

    def prepared(self, run: Runner) -> "ScreenIndex":
        """With its cells placed on all the threads. Otherwise the first query places them."""
        vars(self).setdefault("_cells", self._placed(run))
        return self

    @cached_property
    def _cells(self) -> Cells:
        return self._placed(Runner(1))

    def _placed(self, run: Runner) -> Cells:
        points = floats(self.points)
        if self._is_brief or len(points) < 4 * _EXACT_MEMBERS:
            return Cells.single(points)
        centers = placed_centers(
            points, len(points) // _EXACT_MEMBERS, np.random.default_rng(0), run
        )
        return Cells.around(centers, nearest_centers(centers, points, 1, run)[:, 0], points, run)


def placed_centers(points: Array, count: int, rng: np.random.Generator, run: Runner) -> Array:
    """By Lloyd's steps on a sample. If neighbouring points follow each other, so do the centres."""
    drawn = rng.choice(len(points), min(_POINTS_PER_CENTER * count, len(points)), replace=False)
    centers, sample = (take_rows(points, np.sort(rows)) for rows in (drawn[:count], drawn))
    for _ in range(_LLOYD_STEPS):
        means, counts = group_means(sample, nearest_centers(centers, sample, 1, run)[:, 0], count)
        centers = np.where(counts[:, None] > 0, means, centers)
    return centers


def nearest_centers(centers: Array, points: Array, count: int, run: Runner) -> Array:
    among, nearest = Cells.single(centers), np.empty((len(points), count), np.int32)

    def search(block: slice) -> None:
        nearest[block] = among.nearest(points[block], count, roughly=True)[1]

    run.each(search, shared_blocks(len(points), 4096))
    return nearest


def in_order_of(homes: Array) -> Array:
    keys = homes.astype(np.uint16) if homes.max() < 2**16 else homes  # for a radix sort
    return np.argsort(keys, kind="stable").astype(np.int32)
