"""Keeping training rows out of the model: no centre may be one of them, or the mean of two."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Matrix, csr_from_rows
from .._core.runner import Runner
from .._search import index_for, query_all

FEWEST_IN_A_MEAN = 3
FEWEST_TO_MIX = 10  # in a smaller table, the means would hardly differ from each other
_CANDIDATES = 4  # a centre's nearest rows are sought among this many for each centre
_NUDGE = 1e-3  # of the way to the row that seeded a centre
# The least and the greatest weights of a mixture's rows, nearest first. No two are nearly equal,
# or a mixture of evenly spaced rows could fall on the middle one.
_WEIGHT_RANGES = (1.7, 1.45, 1.0), (2.0, 1.65, 1.25)
_SAME = 1e-6  # the rounding of float32 rows' mean, as a share of its size
# A centre is on a row if they agree along this many random directions. The first of those leaves a
# few suspects.
_DIRECTIONS, _MOST_SUSPECTS = 4, 64


class Means(NamedTuple):
    """What each centre is the mean of: all the rows that were nearest to it, or a mixture."""

    counts: Array  # (K,) of the nearest rows; 0 if the centre is no plain mean
    members: Array  # (K, 3) the input rows of a mixture
    weights: Array  # (K, 3) theirs; 0 if the centre is no mixture

    @classmethod
    def plain(cls, counts: Array) -> "Means":
        shape = len(counts), FEWEST_IN_A_MEAN
        return cls(counts, np.zeros(shape, np.intp), np.zeros(shape))

    def mix(
        self,
        kernels: Array,
        centers: Matrix,
        points: Matrix,
        rows: Array,
        rng: np.random.Generator,
        run: Runner,
        turned: bool = False,
    ) -> Matrix:
        """Make each of these ``centers`` a mixture of its three nearest ``points``.

        Returns their weights on the points. Only the first are mixed, which are these input
        ``rows``. The weights are random, and at most a half. Equal ones would make three close
        rows' centres one. ``turned`` is as for a tree.
        """
        candidates = points[: min(max(_CANDIDATES * len(self.counts), 1024), len(rows))]
        # A mean of two rows is as near to one as to the other, and rounding must not choose.
        nudged = centers + _NUDGE * (points[kernels] - centers)
        index = index_for(candidates, len(kernels), FEWEST_IN_A_MEAN, run, turned)
        nearest = query_all(index, nudged, FEWEST_IN_A_MEAN, run)[1]
        weights = rng.uniform(*_WEIGHT_RANGES, nearest.shape)
        weights /= weights.sum(axis=1, keepdims=True)
        self.counts[kernels] = 0
        self.members[kernels], self.weights[kernels] = rows[nearest], weights
        return csr_from_rows(weights, nearest, points.shape[0])

    def weights_of(self, rows: Array, kernels: Array) -> Array:
        """The weight of each input row in the mixtures of its ``kernels``, (n, k)."""
        is_member = self.members[kernels] == rows[:, None, None]
        return np.asarray((self.weights[kernels] * is_member).sum(axis=2))


def could_be_rows(centers: Array, counts: Array, points: Matrix) -> Array:
    """The centres that are means of too few points, or that fall on one, as they can on a grid."""
    directions = np.random.default_rng(0).standard_normal((points.shape[1], _DIRECTIONS))
    known, own = points @ directions.astype(points.dtype), centers @ directions
    known = known[np.argsort(known[:, 0])]
    margins = _SAME * np.abs(centers).sum(axis=1)
    starts, stops = np.searchsorted(known[:, 0], [own[:, 0] - margins, own[:, 0] + margins])
    is_bare = counts < FEWEST_IN_A_MEAN
    for step in range(min((stops - starts).max(), _MOST_SUSPECTS)):
        at = np.flatnonzero(starts + step < stops)
        is_bare[at] |= np.abs(known[starts[at] + step] - own[at]).max(axis=1) <= margins[at]
    return np.flatnonzero(is_bare)
