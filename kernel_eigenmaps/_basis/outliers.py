"""Finding outliers, so that they do not set the scale for the other rows.

Searching every row's neighbours would be slow. So the rows are first measured against a few random
landmarks, and only those that are far from every landmark become suspects. A suspect is an outlier
if it is also far from its true neighbours.
"""

import numpy as np

from .._core.arrays import Array, far_length
from .._core.rows import Rows
from .._core.runner import Runner
from .._search import Index, index_for, index_of, make_index, query_all

_LANDMARKS = 128
# This many rows are screened first. If none is a suspect, outliers are too rare to matter.
_SCREENED = 1024
_REFERENCE_ROWS = 8192  # a suspect looks for its neighbours among this many rows
_NEIGHBOR = 4  # the rank of the neighbour that is measured; the row itself may be rank 1
# A row is a suspect if its distance from the nearest landmark exceeds this share of the
# `far_length` of all such distances. The share is below 1 so that no outlier slips through.
_SUSPECT = 0.4
_FEWEST_ROWS = 30  # fewer rows than this cannot tell what a usual distance is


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
    if rows.metric is None:
        landmarks = index_for(rows.points[chosen[is_usual]], len(shuffled), 1, run)
    elif not is_usual.all():
        landmarks = among(chosen[is_usual])
    nearest = spacing(screened, landmarks, 1)
    limit = _SUSPECT * far_length(nearest)
    if nearest.max() <= limit and is_usual.all():
        return outliers
    # The vertices are searched in their own order, which is quicker because neighbours follow each
    # other.
    everyone = np.arange(len(rows.source))
    suspects = np.flatnonzero(spacing(everyone, landmarks, 1)[shuffled] > limit)
    if not len(suspects):
        return outliers
    reference = index_of(rows) or among(
        np.union1d(shuffled[:_REFERENCE_ROWS], shuffled[suspects[:_REFERENCE_ROWS]])
    )
    usual = spacing(shuffled[: 2 * _LANDMARKS], reference)
    outliers[suspects] = spacing(shuffled[suspects], reference) > far_length(usual)
    return outliers
