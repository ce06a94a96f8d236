"""Exact nearest neighbours by a k-d tree on the principal axes."""

import copy
from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from .._core.arrays import Array, Matrix, doubles, floats, median_of_few, squared_norms, unit_rows
from .._core.lazy import cached_property
from .._core.runner import Runner
from .._loops import loops, twins
from .dimension import RANKS, dimensions_of

# The most features for which a tree is used. With more, rotating a query costs as much as comparing
# it with all the points. SciPy's tree, which runs if nothing is compiled, stops paying far sooner.
_SCIPY_FEATURES = 10
TREE_FEATURES = _SCIPY_FEATURES if loops is twins else 256
_UNTURNED = 3  # with at most this many features, rotating the points does not help the tree
_AXES_ROWS = 1024  # this many rows give the axes; poor axes cost time, but never a neighbour
# The number of summaries that the compiled loop takes, and the number of rows from which they are
# chosen.
_SUMMARIES, _SUMMARY_ROWS = 16, 128
# The points are scaled to this extent before they are screened. Then both the short distances and
# the long ones fit in float32.
_REACH = 2.0**40
_BLUR = 2.0**-19  # float32 cannot rank distances below this share of the distance from the origin
_MOST_BLURRED = 2048  # if more points than this are so blurred, the tree screens in float64
# A tree's cost is estimated by a few probes, each of 16 neighbouring queries.
_FEWEST_PROBES, _MOST_PROBES, _POINTS_PER_PROBE = 8, 32, 2048
_CYCLES_PER_COORDINATE = 0.25
# A tree finds the points within a radius quickly if they have at most this many features, and a
# sample of this size has under this local dimension.
_THIN_FEATURES, _THIN_SAMPLE, _THIN_DIMENSION = 32, 1024, 3.5


class TreeIndex:
    block_rows = 2048

    def __init__(
        self, points: Array, run: Runner | None = None, turned: bool = False, p: float = 2
    ) -> None:
        """``turned`` says that the points lie along their principal axes already.

        ``p`` is the norm's: 2, 1 or infinity.
        """
        self.points, self.p, self._by_position = points, p, False
        points = floats(points)
        origin = median_of_few(points)
        if p == 2:
            axes = None if turned else _principal_axes(points, origin)
        else:
            axes = _summaries(points, origin, p)
        extent = max(float(points.max()), -float(points.min()), 1e-200)
        parts = points, origin, _REACH / extent, axes, (run or Runner(1)).each, p
        self.tree = loops.Tree(*parts)
        if _count_blurred(self.tree.points, origin) > _MOST_BLURRED:
            self.tree = twins.Tree(*parts)  # it screens in float64

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.points, None, False, self.p)

    @property
    def order(self) -> Array:
        """The rows, so that neighbours in space follow each other."""
        return self.tree.order

    def in_order(self) -> "TreeIndex":
        """The index of ``points[order]``. Ties still go to the row that was first."""
        index = copy.copy(self)
        index.points, index._by_position = self.tree.points, True
        return index

    def __copy__(self) -> "TreeIndex":
        index = object.__new__(TreeIndex)
        vars(index).update(vars(self))
        return index

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        return self.tree.query(doubles(queries), k, self._by_position)

    def query_own(self, rows: slice, k: int) -> tuple[Array, Array]:
        """`query` for these rows of its own points."""
        if self._by_position:
            return self.tree.query_own(rows.start, rows.stop, k)
        return self.query(self.points[rows], k)

    def cycles(self, k: int) -> float:
        """About how many of a core's cycles the k neighbours of one of its own points cost."""
        size = len(self.points)
        if isinstance(self.tree, twins.Tree):  # SciPy's tree counts nothing
            return 0.0 if self.points.shape[1] <= _SCIPY_FEATURES else np.inf
        n_probes = int(np.clip(size // _POINTS_PER_PROBE, _FEWEST_PROBES, _MOST_PROBES))
        starts = [place * size // (2 * n_probes) // 16 * 16 for place in range(1, 2 * n_probes, 2)]
        n_compared = sum(self.tree.work(at, min(at + 16, size), k) for at in starts) / n_probes
        return _CYCLES_PER_COORDINATE * n_compared

    @staticmethod
    def cycles_to_build(n_points: int, n_dims: int, turned: bool) -> float:
        to_turn = 0 if turned else n_dims**2 * (n_points / 4 + 6 * n_dims)
        return 1e6 + n_points * (1000 + 10 * n_dims) + to_turn

    def within(self, queries: Matrix, radius: float) -> tuple[Array, Array, Array]:
        """The query, the point and the distance of each pair within the radius."""
        askers = KDTree(doubles(queries))
        pairs = askers.sparse_distance_matrix(self._ball_search, radius, output_type="ndarray")
        return pairs["i"], pairs["j"], pairs["v"]

    @cached_property
    def suits_radius(self) -> bool:
        """Whether `within` is quicker than comparing all pairs."""
        n_points, n_dims = self.points.shape
        if n_dims <= _UNTURNED or 2 * n_dims < np.log2(n_points):
            return True
        if n_dims > _THIN_FEATURES or n_points < 2 * _THIN_SAMPLE:
            return False
        return dimension_of(self.points[:: n_points // _THIN_SAMPLE]) < _THIN_DIMENSION

    @cached_property
    def _ball_search(self) -> KDTree:
        return KDTree(self.points)


def suits_norm(n_features: int) -> bool:
    """Whether a tree is the quickest search under the norms that no product gives."""
    return loops is not twins or n_features <= TREE_FEATURES


def _principal_axes(points: Array, origin: Array) -> Array | None:
    """The principal axes, by falling variance. None if rotating to them would not pay."""
    # To turn a query costs as much as to compare it with as many points as it has features.
    if not _UNTURNED < points.shape[1] <= min(TREE_FEATURES, len(points) // 4):
        return None
    sample = points[:: len(points) // _AXES_ROWS + 1] - origin
    sample /= np.abs(sample).max() or 1
    sample -= sample.mean(axis=0)
    return np.linalg.eigh(sample.T @ sample)[1][:, ::-1]


def _summaries(points: Array, origin: Array, p: float) -> Array | None:
    """Axes whose few coordinates bound the Manhattan or Chebyshev distance from below.

    Under Manhattan, each axis sums a group of columns that rise and fall together, with their
    signs. That sum changes by no more than the distance within the group. Under Chebyshev, each
    axis is a single column. The axes that vary most come first.
    """
    if points.shape[1] <= _SUMMARIES:
        return None
    sample = points[:: len(points) // _SUMMARY_ROWS + 1] - origin
    sample /= np.abs(sample).max() or 1
    sample -= sample.mean(axis=0)
    leaders = linalg.qr(sample, mode="r", pivoting=True, check_finite=False)[1][:_SUMMARIES]
    columns, axes = np.arange(points.shape[1]), np.zeros((points.shape[1], _SUMMARIES))
    axes[leaders, np.arange(_SUMMARIES)] = 1
    for _ in range(3 if p == 1 else 0):  # steps of k-means, on the columns
        likeness = sample.T @ unit_rows((sample @ axes).T).T
        groups = np.abs(likeness).argmax(axis=1)
        axes[:] = 0
        axes[columns, groups] = np.sign(likeness[columns, groups])
    return axes[:, np.argsort(-squared_norms((sample @ axes).T), kind="stable")]


def _count_blurred(ordered: Array, origin: Array) -> int:
    """About how many points lie in groups so tight, and so far out, that float32 sees one point."""
    step = _MOST_BLURRED // 16
    firsts, others = ordered[:-15:step] - origin, ordered[15::step] - origin
    with np.errstate(over="ignore", under="ignore"):
        blurred = squared_norms(firsts - others) < _BLUR**2 * squared_norms(firsts)
    return step * int(blurred.sum())


def dimension_of(points: Array) -> float:
    """The usual local dimension of these points, at their own spacing."""
    return float(dimensions_of(np.sqrt(TreeIndex(points).query(points[::4], RANKS[-1] + 1)[0])))
