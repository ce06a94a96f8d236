"""The one nearest of a few points, by comparing a query with them all."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, dense, floats
from .._loops import loops

_MOST_VALUES = 5000  # among points with more than these, a screen in bytes is quicker


@dataclass
class FewIndex:
    points: Array
    block_rows = 8192

    @staticmethod
    def suits(points: Matrix, k: int) -> bool:
        n_points, n_dims = points.shape
        return k == 1 and not sparse.issparse(points) and n_points * (n_dims + 4) <= _MOST_VALUES

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        assert k == 1
        both = floats(self.points), floats(dense(queries))
        return loops.nearest_point(*(np.asarray(rows, np.result_type(*both)) for rows in both))
