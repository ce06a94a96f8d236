"""Approximate neighbours for many points of many features, by way of cells.

A cell holds the points that are nearest to one centre. Where a fit has kernels, they are the cells.
Each point is compared with the members of its nearest few cells, and then with its neighbours'
neighbours. An exact search for a few trial points decides how much of each is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.arrays import CACHE_VALUES, Array, doubles, floats, row_blocks, take_rows
from .._core.runner import Runner, shared_blocks
from .._loops import loops
from .index import Index, make_index, query_all
from .lloyd import regional_lloyd

# This many points are searched exactly. They tell the recall, which is the share of the true
# neighbours that are found, to about half a percent.
_TRIAL_POINTS = 256
# Three levels of recall. Visiting the cells should reach the first, and the passes over the
# neighbours' neighbours should raise it to the second. A search that ends below the third is given
# up for an exact one.
_RECALL_OF_CELLS, _RECALL, _LEAST_RECALL = 0.9, 0.985, 0.95
_LEAST_GAIN = 0.02  # a pass that adds less than this to the recall is the last one
_MOST_PASSES = 3  # a further pass would find next to nothing
# Every point visits at least this many cells, because the trial may miss a small group that is hard
# to search.
_FEWEST_VISITS = 4
# This many nearest cells are stored for each point. If more are needed, they are searched for
# again, for one group of points at a time.
_KEPT_VISITS = 64
# The cells aim for this higher recall, as long as a point is compared with no more than this many
# members. Missed edges lie between groups more often than other edges do, and so can swap
# eigenvectors whose eigenvalues are close.
_CHEAP_MEMBERS, _CHEAP_RECALL = 800, 0.995
# Data that needs more visits than this is so noisy that the neighbours' neighbours add little. The
# cells must then reach the least recall on their own.
_NOISY_VISITS = 32
_VISIT_COST = 64  # ranking and visiting a cell costs as much as comparing this many members
# A trial point is left out if its neighbours are within this share of the usual distance. Among
# such near copies, any are as good as the true neighbours.
_NEAR_COPIES = 0.01
# The number of cells is this factor times the square root of the number of points. Ranking the
# cells then costs about as much as visiting them.
_CELLS_PER_ROOT = 4
_POINTS_PER_CENTER, _LLOYD_STEPS = 20, 3  # for placing the cells' centres, if there are no kernels
# A cell is crowded if it has over this many times the mean number of points, and over this least
# number. See `_pieces_of`.
_CROWDED, _LEAST_CROWD = 16, 2048
_SCRAMBLE = 2654435761  # Knuth's multiplier, whose multiples look random
# The points visit their cells in groups of at most this many. Smaller groups are slower, because
# each group packs its cells' members again.
_GROUP_POINTS = 2**16
_GROUP_VISITS = 2**22  # a limit on the visits that one group holds in memory


@dataclass(frozen=True)
class Cells:
    """The points' nearest cells. Some may be known already, and any number can be searched for."""

    count: int
    known: Array  # (n, m) nearest first; m may be 0
    search: Callable[[Array, int], Array]  # from points' numbers and m, to their m nearest cells

    @classmethod
    def placed_among(cls, points: Array, rng: np.random.Generator, run: Runner) -> "Cells":
        """Centres that are placed as a fit places its kernels."""
        n_points = len(points)
        count = min(int(_CELLS_PER_ROOT * np.sqrt(n_points)), n_points)
        sample = take_rows(points, rng.permutation(n_points)[: _POINTS_PER_CENTER * count])
        index = make_index(regional_lloyd(sample, count, _LLOYD_STEPS, run)[0], None, run)
        known = np.zeros((n_points, 0), np.int32)
        return cls(count, known, lambda chosen, m: query_all(index, points, m, run, chosen)[1])

    def nearest(self, chosen: Array, m: int) -> Array:
        return self.known[chosen, :m] if m <= self.known.shape[1] else self.search(chosen, m)


def cheap_visits(n_cells: int, n_points: int) -> int:
    """How many cells a point can visit cheaply. So many are worth finding beforehand."""
    return min(_CHEAP_MEMBERS * n_cells // n_points, _KEPT_VISITS, n_cells)


def cell_search(
    index: Index,
    k: int,
    cells: Cells | None,
    most_compared: float,
    rng: np.random.Generator,
    run: Runner,
) -> tuple[Array, Array] | None:
    """Squared distances and indices of nearly the k nearest of each of the index's own points.

    None if a point would have to be compared with more than ``most_compared`` others, as in data
    without low-dimensional structure, or if too few of the true neighbours are found.
    """
    points = floats(index.points)
    if cells is None or 2 * cells.count < _CELLS_PER_ROOT * np.sqrt(len(points)):
        cells = Cells.placed_among(points, rng, run)
    trial = _Trial.of(index, k, rng, run)
    n_visits = trial.visits_needed(cells, most_compared / len(points))
    if n_visits is None:
        return None
    search = _Search(points, cells, n_visits, k, run)
    search.visit_cells()
    recall = trial.recall_of(search)
    for _ in range(_MOST_PASSES):
        search.visit_neighbors()
        recall, before = trial.recall_of(search), recall
        # The next pass would gain about a quarter of what this one did.
        if recall >= _RECALL or (recall >= _LEAST_RECALL and recall - before < _LEAST_GAIN):
            break
    return search.measured(index) if recall >= _LEAST_RECALL else None


@dataclass(frozen=True)
class _Trial:
    points: Array  # (n,) the numbers of some random points
    neighbors: Array  # (n, k - 1) their true neighbours

    @classmethod
    def of(cls, index: Index, k: int, rng: np.random.Generator, run: Runner) -> "_Trial":
        n_points = index.points.shape[0]
        chosen = np.sort(rng.choice(n_points, min(_TRIAL_POINTS, n_points), replace=False))
        parts = run.map(lambda part: index.query(index.points[part], k), np.array_split(chosen, 2))
        squared, found = map(np.vstack, zip(*parts, strict=True))
        counts = squared[:, -1] >= _NEAR_COPIES**2 * np.quantile(squared[:, -1], 0.9)
        return cls(chosen[counts], found[counts, 1:])

    def visits_needed(self, cells: Cells, most_share: float) -> int | None:
        """How many cells each point must visit; None if those hold over that share of the points.

        All the points visit equally many. Choosing the number by each point's distances from its
        cells would take more visits for the same recall.
        """
        homes = cells.nearest(self.neighbors.ravel(), 1).reshape(self.neighbors.shape)
        affordable = cheap_visits(cells.count, len(cells.known))
        count = max(affordable, _NOISY_VISITS)
        while True:
            count = min(count, cells.count)
            ranks = np.full((len(self.points), cells.count), count)
            np.put_along_axis(ranks, cells.nearest(self.points, count), np.arange(count), axis=1)
            home_ranks = np.take_along_axis(ranks, homes, axis=1)
            needed = np.quantile(home_ranks, _RECALL_OF_CELLS)
            if needed >= _NOISY_VISITS:
                needed = np.quantile(home_ranks, _LEAST_RECALL)
            wanted = min(int(np.quantile(home_ranks, _CHEAP_RECALL)) + 1, affordable)
            n_visits = min(max(int(needed) + 1, wanted, _FEWEST_VISITS), count)
            # The other trial points tell how full the cells are.
            is_visited = ranks[:, homes[:, 0]] < n_visits
            np.fill_diagonal(is_visited, False)
            share = is_visited.mean() + _VISIT_COST * n_visits / len(cells.known)
            if share > most_share:
                return None
            if needed < count:
                return n_visits
            count *= 4

    def recall_of(self, search: "_Search") -> float:
        found = search.found_by(self.points)
        return float((found[:, None] == self.neighbors[:, :, None]).any(axis=2).mean())


class _Search:
    """Each point's list of the nearest so far, and the steps that improve it.

    Within it the points are sorted by cell, and are known by their positions in that order.
    """

    def __init__(self, points: Array, cells: Cells, n_visits: int, k: int, run: Runner) -> None:
        n_points = len(points)
        self._points, self._cells, self._n_visits, self._run = points, cells, n_visits, run
        nearest = cells.nearest(np.arange(n_points), min(n_visits, _KEPT_VISITS))
        self._first_piece, self._n_pieces = _pieces_of(nearest, cells.count)
        homes = self._piece(nearest[:, 0], np.arange(n_points))
        self._sizes = np.bincount(homes, minlength=self._n_pieces.sum())
        keys = homes.astype(np.uint16) if len(self._sizes) <= 2**16 else homes  # for a radix sort
        self._order = np.argsort(keys, kind="stable").astype(np.int32)
        self._homes, self._nearest = homes[self._order], nearest.take(self._order, axis=0)
        self._positions = np.empty(n_points, np.intp)
        self._positions[self._order] = np.arange(n_points)
        self._squared: Array = np.full((n_points, k), np.inf, np.float32)
        self._found = np.zeros((n_points, k), np.int32)
        self._groups = shared_blocks(n_points, min(_GROUP_POINTS, _GROUP_VISITS // n_visits))

    def found_by(self, chosen: Array) -> Array:
        return self._order[self._found[self._positions[chosen]]]

    def visit_cells(self) -> None:
        cells = self._points, self._order, np.r_[0, self._sizes.cumsum()]

        def visit(group: slice) -> None:
            nearest, lists = self._nearest[group], (self._squared[group], self._found[group])
            if self._n_visits > nearest.shape[1]:
                nearest = self._cells.nearest(self._order[group], self._n_visits)
            # The point's own cell comes first, so that few members of the others enter its list.
            for part in (nearest[:, :1], nearest[:, 1:]):
                loops.visit_cells(*cells, group.start, self._visited(part, group), *lists)

        self._run.each(visit, self._groups)

    def visit_neighbors(self) -> None:
        cells = self._points, self._order, self._homes, len(self._sizes)
        neighbors = self._found[:, 1:].copy()  # so that no thread sees what another has changed

        def visit(group: slice) -> None:
            visits = self._visited(self._nearest[group], group)
            lists = self._squared[group], self._found[group]
            loops.visit_neighbors(*cells, neighbors, group.start, visits, *lists)

        self._run.each(visit, self._groups)

    def measured(self, index: Index) -> tuple[Array, Array]:
        """The lists with exact distances. One that its cells could not fill is searched exactly."""
        points, (n_points, k) = self._points, self._found.shape
        squared, found = np.empty((n_points, k)), np.empty_like(self._found)

        def measure(block: slice) -> None:
            rows, listed = self._order[block], self._order[self._found[block]]
            exact = loops.measure(doubles(points.take(rows, axis=0)), points, listed)
            unsorted = np.flatnonzero((exact[:, 1:] < exact[:, :-1]).any(axis=1))
            ranked = unsorted[:, None], np.argsort(exact[unsorted], axis=1, kind="stable")
            exact[unsorted], listed[unsorted] = exact[ranked], listed[ranked]
            squared[rows], found[rows] = exact, listed

        self._run.each(measure, row_blocks(n_points, CACHE_VALUES // points.shape[1]))
        short = self._order[~np.isfinite(self._squared[:, -1])]
        if len(short):
            squared[short], found[short] = query_all(index, index.points, k, self._run, short)
        return squared, found

    def _visited(self, cells: Array, group: slice) -> Array:
        """The piece of each cell that each point visits.

        The draw differs from that of the point's home. Otherwise no edge would join the pieces of a
        crowded cell.
        """
        draws = np.arange(group.start, group.stop)[:, None] * _SCRAMBLE >> 16
        return self._piece(cells, draws)

    def _piece(self, cells: Array, draws: Array) -> Array:
        pieces = self._first_piece[cells]
        if self._n_pieces.max() > 1:
            pieces += (draws % self._n_pieces[cells]).astype(np.int32)
        return pieces


def _pieces_of(nearest: Array, n_cells: int) -> tuple[Array, Array]:
    """For each cell, the number of its first piece, and how many it has. Most cells are one piece.

    A crowd of near copies can fall into one cell, and comparing its pairs would take nearly all the
    time. Such a cell is dealt into pieces. Any one piece offers neighbours that are about as near
    as the true ones.

    Cells that lie close together get close numbers, so that their visitors are still in cache. To
    that end each cell has a leader, the lowest-numbered cell near it. The cells are sorted by their
    leaders, and by their leaders' leaders.
    """
    homes = nearest[:, 0]
    most = max(_CROWDED * len(homes) // n_cells, _LEAST_CROWD)
    n_pieces = np.maximum(-(-np.bincount(homes, minlength=n_cells) // most), 1)
    leaders, sample = np.arange(n_cells), nearest[:: len(nearest) // (8 * n_cells) + 1]
    leaders[sample[:, 0]] = sample.min(axis=1)
    second = leaders[leaders]
    in_order = np.lexsort((leaders, second, second[second]))
    first_piece = np.empty(n_cells, np.int32)
    first_piece[in_order] = n_pieces[in_order].cumsum() - n_pieces[in_order]
    return first_piece, n_pieces
