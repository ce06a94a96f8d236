"""Finding far junk rows, which must not set the scale for the others."""

import numpy as np

from .._core.arrays import Array, Matrix, far_length
from .._core.metric import Metric
from .._core.runner import Runner
from .._search import BruteIndex, MetricIndex, query_all

_LANDMARKS = 128
_SCREENED = 1024  # if none of so many rows is suspect, junk is too rare to set any scale
_REFERENCE_ROWS = 8192
_NEIGHBOR = 4  # the row itself may be the first
_SUSPECT = 0.4  # of the far length, among landmarks
_BLOCK_VALUES = 2**19
_FEWEST_ROWS = 30


def find_strays(points: Matrix, metric: Metric | None, shuffled: Array, run: Runner) -> Array:
    """For each of the ``shuffled`` points, whether it lies far from the rest, and alone.

    A small group is no junk, however far out it lies: its members are near each other.
    """
    strays = np.zeros(len(shuffled), bool)
    if len(shuffled) < _FEWEST_ROWS:
        return strays

    def spacing(rows: Array, among: Array, k: int = _NEIGHBOR) -> Array:
        if metric is not None:
            found = query_all(MetricIndex(points[among], metric), points, k, run, rows)
            return np.sqrt(found[0][:, -1])
        index = BruteIndex(points[among], remeasure=False)
        index.block_rows = max(min(_BLOCK_VALUES // len(among), 4096), index.block_rows)
        return np.sqrt(query_all(index, points, k, run, rows)[0][:, -1])

    landmarks, screened = np.split(shuffled[:_SCREENED], [min(_LANDMARKS, len(shuffled) // 2)])
    apart = spacing(landmarks, landmarks)
    landmarks = landmarks[apart <= _SUSPECT * far_length(apart)]
    nearest = spacing(screened, landmarks, 1)
    limit = _SUSPECT * far_length(nearest)
    if nearest.max() <= limit and len(landmarks) == len(apart):
        return strays
    suspects = np.flatnonzero(spacing(shuffled, landmarks, 1) > limit)
    if not len(suspects):
        return strays
    reference = np.union1d(shuffled[:_REFERENCE_ROWS], shuffled[suspects[:_REFERENCE_ROWS]])
    usual = spacing(shuffled[: 2 * _LANDMARKS], reference)
    strays[suspects] = spacing(shuffled[suspects], reference) > far_length(usual)
    return strays
