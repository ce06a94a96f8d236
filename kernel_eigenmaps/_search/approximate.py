"""Nearly all the neighbours of every point: from its nearest cells, and its neighbours' neighbours.

A point visits its cells in rounds, each of which doubles their number. What a round adds to its
list tells what the next would add. So each part of the data is searched for as long as it needs,
and data without any structure is searched in full. Some points then check the result, and any part
that falls short is searched again.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._core.arrays import CACHE_VALUES, Array, floats, take_rows
from .._core.runner import Runner, shared_blocks
from .._loops import loops
from .cells import Cells, Lists, empty_lists, in_order_of, nearest_centers, placed_centers
from .shortfall import are_near_copies, fall_short

# A cell's size is the largest of these three: a fixed number, a multiple of √n, and a multiple of
# k. Smaller cells save comparisons, but cost more to rank and to visit.
_FEWEST_MEMBERS, _MEMBERS_PER_ROOT, _MEMBERS_PER_NEIGHBOR = 160, 0.5, 4
_RANKED = 16  # this many cells are ranked at first; few points need more
# A list has at least this many entries, or it would often gain nothing by chance and stop too soon.
# And no more than this many of a list's points offer it their own neighbours.
_SHORT_LIST = 14
# Bytes blur a distance by about 0.03 / √D of itself. A noisy row's neighbours are all about equally
# far. Its list counts as blurred if their distances differ by a share under `_BLURRED / √D`.
_BLURRED = 0.45
# The limits on a group of points that one thread searches for. In a smaller group, fewer points
# share each cell that they visit.
_GROUP_POINTS, _GROUP_VISITS, _GROUP_VALUES = 2**16, 2**22, 2**23


class Effort(NamedTuple):
    least_visits: int
    least_gain: float  # a point goes on while a round renews over this share of its list
    doubt: float  # the edges that it misses can swap eigenvalues that differ by this share


# In most data these miss 1%, 0.1% and 0.01% of the true neighbours.
EFFORTS = Effort(4, 1 / 8, 0.02), Effort(16, 1 / 16, 0.005), Effort(32, 1 / 16, 0.0)


def approximate_neighbors(
    points: Array, k: int, effort: Effort, rng: np.random.Generator, run: Runner
) -> Lists:
    points, n_points = floats(points), len(points)
    size = max(_FEWEST_MEMBERS, _MEMBERS_PER_ROOT * n_points**0.5, _MEMBERS_PER_NEIGHBOR * k)
    centers = placed_centers(points, max(int(n_points / size), 1), rng, run)
    ranks = nearest_centers(centers, points, min(_RANKED, len(centers)), run)
    homes = ranks[:, 0].copy()
    order, cells = in_order_of(homes), Cells.around(centers, homes, points, run)

    # The lists are rough at first, so they have a spare slot for what that may misorder.
    lists = squared, found = empty_lists(n_points, min(max(k + 1, _SHORT_LIST), n_points))
    rounds, chosen = _Rounds(points, cells, ranks, lists, run, roughly=True), order
    while len(chosen):
        _search(rounds, chosen, homes, effort)
        if effort.least_visits >= cells.count:
            break
        is_short = fall_short(points, cells, squared[:, :-1], 8 * effort.least_visits, rng, run)
        chosen = order[is_short[order]]
        effort = EFFORTS[1]._replace(least_visits=4 * effort.least_visits)
    return squared[:, :k], found[:, :k]


def _search(rough: "_Rounds", chosen: Array, homes: Array, effort: Effort) -> None:
    """Fill the lists of the ``chosen`` points afresh."""
    points, ranks, lists = rough.points, rough.ranks, rough.lists
    lists[0][chosen] = np.inf
    n_visited = rough.run_for(chosen, effort)
    # A blurred list starts again, and is measured at every step. Such a row's nearest cells also
    # say less about where its neighbours are, so it visits more of them.
    blurred = chosen[n_visited[chosen] == 0]
    lists[0][blurred] = np.inf
    replace(rough, ranks=ranks[:, :0], roughly=False).run_for(blurred, max(effort, EFFORTS[1]))

    offers = lists[1][:, :_SHORT_LIST].copy()  # so that no thread sees what another has changed

    def finish(block: slice) -> None:
        rows = chosen[block]
        is_visited = np.arange(ranks.shape[1]) < n_visited[rows, None]
        visited = np.where(is_visited, ranks.take(rows, axis=0), homes[rows, None])
        loops.measure_lists(points, rows, *lists)
        loops.visit_neighbors(points, rows, offers, homes, visited, rough.cells.count, *lists)

    # A block's points are read twice, and should stay in cache between.
    rough.run.each(finish, shared_blocks(len(chosen), CACHE_VALUES // points.shape[1] + 256))


@dataclass(frozen=True)
class _Rounds:
    points: Array
    cells: Cells
    ranks: Array  # each point's nearest cells, as far as they are known
    lists: Lists
    run: Runner
    roughly: bool

    def run_for(self, chosen: Array, effort: Effort) -> Array:
        """Returns how many cells each point has visited, and 0 if its rough list is blurred."""
        n_visited, count = np.zeros(len(self.points), np.int32), self.cells.count
        # A point's own cell comes first and alone, so that few of the others' members are listed.
        bounds = [0, 1, effort.least_visits // 2, effort.least_visits]
        while len(chosen) and bounds[0] < count:
            if 3 * bounds[-1] > count:  # ranking so many would cost as much as visiting the rest
                bounds = [*sorted({bounds[0], max(bounds[0], 1), count})]
            gains, is_blurred = self._visit(chosen, bounds), self._are_blurred(chosen)
            is_settled = are_near_copies(self.lists[0], chosen)
            n_visited[chosen] = np.where(is_blurred & ~is_settled, 0, bounds[-1])
            chosen = chosen[(gains > effort.least_gain) & ~is_blurred & ~is_settled]
            bounds = [bounds[-1], 2 * bounds[-1]]
        return n_visited

    def _visit(self, chosen: Array, bounds: list[int]) -> Array:
        """Rounds that end at these ``bounds``; and the share of each list that the last renews."""
        points, cells, squared = self.points, self.cells, self.lists[0]
        n_ranked = bounds[-1] if bounds[-1] < cells.count else bounds[-2]

        def visit(rows: Array) -> Array:
            if n_ranked <= self.ranks.shape[1]:
                nearest = self.ranks.take(rows, axis=0)
            else:
                nearest = cells.ranked(take_rows(points, rows), n_ranked, self.roughly)
            for start, stop in pairwise(bounds):
                if stop == bounds[-1]:
                    before = squared.take(rows, axis=0)
                if stop < cells.count:
                    visits = nearest[:, start:stop].copy()
                    cells.members.visit(points, rows, visits, *self.lists, self.roughly)
                else:
                    cells.visit_others(points, rows, nearest[:, :start], self.lists, self.roughly)
            last = squared[rows, -1:].clip(max=np.finfo(float).max)
            return np.asarray(np.count_nonzero(before > last, axis=1) / squared.shape[1])

        size = min(_GROUP_POINTS, _GROUP_VISITS // (n_ranked + 1), _GROUP_VALUES // points.shape[1])
        groups = [chosen[group] for group in shared_blocks(len(chosen), size)]
        return np.concatenate(self.run.map(visit, groups))

    def _are_blurred(self, chosen: Array) -> Array:
        """The point itself is left out, and so is its nearest, which may be a near copy."""
        if not self.roughly:
            return np.zeros(len(chosen), bool)
        first = self.lists[0][:, 2:_SHORT_LIST]
        share = (1 - _BLURRED / self.points.shape[1] ** 0.5) ** 2
        return np.asarray(first[chosen, 0] > share * first[chosen, -1])
