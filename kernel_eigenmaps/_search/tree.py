"""Exact nearest neighbours by a k-d tree, and the data on which that pays."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from .._core.arrays import Array, Matrix, dense

_THIN_FEATURES, _THIN_SAMPLE, _THIN_DIMENSION = 32, 1024, 3.5


class TreeIndex:
    block_rows = 2**15  # long calls, for threads hand the interpreter over between them

    def __init__(self, points: Array) -> None:
        self.points = points
        careful = points.shape[1] > 3  # slower to build, and quicker to search with many features
        self.tree = cKDTree(points, balanced_tree=careful, compact_nodes=careful)

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        distances, indices = self.tree.query(dense(queries), k)
        return np.square(distances).reshape(-1, k), indices.reshape(-1, k)


def suits_tree(points: Matrix) -> bool:
    """A tree pays in few dimensions, or in a moderate number if the points form a thin sheet."""
    n_points, n_dims = points.shape
    if sparse.issparse(points):
        return False
    if n_dims <= 3 or 2 * n_dims < np.log2(n_points):
        return True
    if n_dims > _THIN_FEATURES or n_points < 2 * _THIN_SAMPLE:
        return False
    return local_dimension(points[:: n_points // _THIN_SAMPLE], 4) < _THIN_DIMENSION


def local_dimension(points: Array, k: int) -> float:
    """In n dimensions, 4k neighbours reach 4^(1/n) times as far as k do."""
    squared = TreeIndex(points).query(points[::4], 4 * k + 1)[0].clip(1e-200)
    growth = np.log(squared[:, 4 * k] / squared[:, k]).mean()
    return float(2 * np.log(4) / max(growth, 1e-9))
