"""Finding outliers, which must not set the scale for the others."""

import numpy as np

from .._core.arrays import Array, far_length
from .._core.rows import Rows
from .._core.runner import Runner
from .._search import Index, index_of, make_index, query_all

_LANDMARKS = 128  # rows that all the others are first measured against
_SCREENED = 1024  # if none of so many rows is suspect, outliers are too rare to set any scale
_REFERENCE_ROWS = 8192  # among which a suspect looks for its neighbours
_NEIGHBOR = 4  # the row itself may be the first
_SUSPECT = 0.4  # of the far length, among landmarks
_FEWEST_ROWS = 30  # among fewer, no spacing is usual


def find_outliers(rows: Rows, shuffled: Array, run: Runner) -> Array:
    """For each of the ``shuffled`` vertices, whether it lies far from the rest, and alone.

    A small group is no outlier, however far out it lies: its members are near each other.
    """
    outliers = np.zeros(len(shuffled), bool)
    if len(shuffled) < _FEWEST_ROWS:
        return outliers

    def among(vertices: Array) -> Index:
        return make_index(rows.points[vertices], rows.metric, run)

    def spacing(vertices: Array, index: Index, k: int = _NEIGHBOR) -> Array:
        return np.sqrt(query_all(index, rows.points, k, run, vertices)[0][:, -1])

    chosen, screened = np.split(shuffled[:_SCREENED], [min(_LANDMARKS, len(shuffled) // 2)])
    landmarks = among(chosen)
    apart = spacing(chosen, landmarks)
    is_usual = apart <= _SUSPECT * far_length(apart)
    landmarks = landmarks if is_usual.all() else among(chosen[is_usual])
    nearest = spacing(screened, landmarks, 1)
    limit = _SUSPECT * far_length(nearest)
    if nearest.max() <= limit and is_usual.all():
        return outliers
    everyone = np.arange(len(rows.source))  # in their own order, where neighbours follow each other
    suspects = np.flatnonzero(spacing(everyone, landmarks, 1)[shuffled] > limit)
    if not len(suspects):
        return outliers
    reference = index_of(rows) or among(
        np.union1d(shuffled[:_REFERENCE_ROWS], shuffled[suspects[:_REFERENCE_ROWS]])
    )
    usual = spacing(shuffled[: 2 * _LANDMARKS], reference)
    outliers[suspects] = spacing(shuffled[suspects], reference) > far_length(usual)
    return outliers
