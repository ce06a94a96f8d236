"""The neighbours of an index's own points, by whichever search is quickest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.runner import Runner
from .approximate import EFFORTS, approximate_neighbors
from .cells import Lists, ScreenIndex
from .index import Index
from .reduced import ReducedIndex
from .tree import TreeIndex

_EXACT_ROWS = 6000  # with at most this many rows, the search is always exact
_EXACT_CYCLES = 1.2e9  # it is also exact if all the rows together cost at most this
_CACHED_VALUES = 2**22  # a tree of more values waits for memory, and costs twice as much


@dataclass
class OwnSearch:
    rng: np.random.Generator | None  # None for an exact search
    effort: int = 0  # its number among the `EFFORTS`, if the search is approximate
    doubt: float = 0.0  # that effort's, once the search has been so

    def __call__(self, index: Index, k: int, run: Runner) -> Callable[[slice], Lists]:
        """The lists, to be read block by block."""
        if isinstance(index, ReducedIndex):
            inner, reduced = self(index.inner, k, run), index
            return lambda block: reduced.converted(*inner(block))
        points = index.points
        if isinstance(index, ScreenIndex) or (isinstance(index, TreeIndex) and index.p == 2):
            effort = EFFORTS[self.effort]
            by_tree, by_screen, by_cells = _cycles(index, k)
            exact = min(by_tree, by_screen)
            is_slow = len(points) > _EXACT_ROWS and len(points) * exact > _EXACT_CYCLES
            if is_slow and by_cells < exact and self.rng is not None:
                squared, found = approximate_neighbors(points, k, effort, self.rng, run)
                self.doubt = effort.doubt
                return lambda block: (squared[block], found[block])
            if by_screen < by_tree:
                index = ScreenIndex(points).prepared(run)
        if isinstance(index, TreeIndex):
            return lambda block: index.query_own(block, k)
        return lambda block: index.query(points[block], k)


def _cycles(index: TreeIndex | ScreenIndex, k: int) -> tuple[float, float, float]:
    """About how many of a core's cycles one row costs: by tree, by screen, and by nearest cells."""
    n_points, n_dims = index.points.shape
    by_tree = np.inf
    if isinstance(index, TreeIndex):
        by_tree = index.cycles(k) * (2 if index.points.size > _CACHED_VALUES else 1)
    by_cells = 1.8 * (n_dims + 130) * n_points**0.25 * max(k, 13) ** 0.5
    return by_tree, ScreenIndex.cycles(n_points, n_dims, k), by_cells
