"""Exact nearest neighbours by a k-d tree."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .array_types import Array


class Tree:
    """A tree of float32 or float64 points. ``points`` holds them in its ``order``.

    The compiled tree screens them in float32, as ``(points - origin) * scale @ axes``, and is built
    in pieces that ``each`` may share among threads. None of that changes what it finds.

    ``p`` is the norm's: 2, 1 or infinity. For the last two, ``axes`` are 16 summaries that lengthen
    no distance, or None.
    """

    order: Array
    points: Array

    def __init__(
        self,
        points: Array,
        origin: Array,
        scale: float,
        axes: Array | None,
        each: Callable[[Callable[[Any], None], Sequence[Any]], None],
        p: float = 2,
    ) -> None:
        self._tree, self._p = KDTree(points), p
        self.order = self._tree.indices.astype(np.int32)
        self.points, self._positions = points[self.order], np.argsort(self.order).astype(np.int32)

    def query(self, queries: Array, k: int, by_position: bool = False) -> tuple[Array, Array]:
        """Squared distances to the k nearest points, and their rows or their positions in `order`.

        They come nearest first, and equally near ones by their rows.
        """
        squared, rows = self._nearest(queries, k, min(k + 1, len(self.order)))
        return squared, self._positions[rows] if by_position else rows.astype(np.int32)

    def query_own(self, start: int, stop: int, k: int) -> tuple[Array, Array]:
        """`query` for ``points[start:stop]``, by position."""
        return self.query(self.points[start:stop], k, by_position=True)

    def work(self, start: int, stop: int, k: int) -> int:
        """How many times `query_own` would compare a coordinate with those of 16 points.

        SciPy does not count them.
        """
        return 0

    def _nearest(self, queries: Array, k: int, count: int) -> tuple[Array, Array]:
        lengths, rows = self._tree.query(queries, range(1, count + 1), p=self._p)
        order = np.lexsort((rows, lengths))[:, :k]
        squared, rows = np.square(lengths[:, :k]), np.take_along_axis(rows, order, axis=1)
        tied = lengths[:, k - 1] == lengths[:, -1]
        if count < len(self.order) and tied.any():
            rows[tied] = self._nearest(queries[tied], k, min(2 * count, len(self.order)))[1]
        return squared, rows
