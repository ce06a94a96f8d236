"""The one nearest of a few points, by comparing a query with them all."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Matrix, dense, floats
from .._loops import loops

FEW_POINTS = 512  # among more than these, a tree or a screen in bytes is quicker


@dataclass(frozen=True)
class FewIndex:
    points: Array
    block_rows = 8192

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        assert k == 1
        both = floats(self.points), floats(dense(queries))
        return loops.nearest_point(*(np.asarray(rows, np.result_type(*both)) for rows in both))
