"""Pairing the rows of a picture with those of X."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._core.arrays import TINY, Array
from .._core.rows import Rows
from .._core.runner import Runner
from .._search import make_index, query_all

FEWEST_ROWS = 30  # fewer could not tell a picture of other rows
CHECKED_ROWS, NEIGHBORS = 400, 5
# The places of rows and of their neighbours agree by more than this, even in a picture of noise. In
# a picture of other rows they do not agree at all.
LEAST_AGREEMENT = 0.25


def agreement(places: Array, rows: Array, neighbors: list[Array] | Array) -> float:
    """The rank correlation between some rows' places and those of their ``neighbors``."""
    ranks = rankdata(places, axis=0) - (len(places) + 1) / 2
    own, around = ranks[rows], np.array([ranks[near].sum(axis=0) for near in neighbors])
    around -= around.mean(axis=0)
    return float(np.vdot(own, around) / (np.linalg.norm(own) * np.linalg.norm(around) + TINY))


def agreement_with(rows: Rows, picture: Array, run: Runner) -> float:
    """The `agreement` of a picture that has a place for each input row."""
    vertices = np.arange(len(rows.source))[:: len(rows.source) // CHECKED_ROWS + 1]
    index, count = make_index(rows.points, rows.metric, run), min(NEIGHBORS + 1, len(rows.source))
    neighbors = query_all(index, rows.points, count, run, vertices)[1][:, 1:]
    return agreement(picture[rows.source], vertices, neighbors)


def pairings(X: Any, y: Any) -> list[Any]:
    """y in the order of the rows of X, by their pandas indexes.

    If either index is only 0, 1, 2 and so on, it may or may not be meant as labels. Then both
    readings are returned, and the caller must choose.
    """
    if not (hasattr(X, "iloc") and hasattr(y, "iloc")) or X.index.equals(y.index):
        return [y]
    is_numbered = any(np.array_equal(part.index, np.arange(len(part))) for part in (X, y))
    is_shared = X.index.isin(y.index)
    if is_shared.all() and y.index.is_unique:
        return [y.loc[X.index], y] if is_numbered and len(X) == len(y) else [y.loc[X.index]]
    if is_shared.any() and not is_numbered:
        cause = "repeats some labels" if is_shared.all() else f"lacks {X.index[~is_shared][0]!r}"
        raise ValueError(
            f"The rows of X and y are matched by their pandas index, but that of y {cause}. To "
            "pair them by position, pass y.to_numpy()."
        )
    return [y]
