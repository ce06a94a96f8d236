"""Each query's nearest among a few points."""

import numpy as np

from .array_types import Array
from .screen import Screen


def nearest_point(points: Array, queries: Array) -> tuple[Array, Array]:
    """Its squared distance and its number, as columns. Ties go to the first. The dtypes agree."""
    rows, order = np.arange(len(queries)), np.arange(len(points))
    squared, found = np.full((len(rows), 1), np.inf), np.zeros((len(rows), 1), np.int32)
    screen = Screen(points, order, np.array([0, len(points)]), points[:1], lambda *_: None)
    screen.visit(queries, rows, found.copy(), squared, found)
    return squared, found
