"""Each kernel's local principal directions."""

import numpy as np

from .._core.arrays import CACHE_VALUES, Array, Matrix, gather
from .._core.runner import Runner
from .._search import make_index, query_all
from .gaussian import Basis


def local_frames(basis: Basis, points: Matrix, run: Runner) -> Array:
    r, n_dims = basis.local_dim, points.shape[1]
    near = neighborhoods(basis, points, 4 * r + 4, run)

    def local_pca(block: slice) -> Array:
        cloud = gather(points, near[block])
        cloud -= cloud.mean(axis=1, keepdims=True)
        cloud = np.pad(cloud, ((0, 0), (0, max(r - near.shape[1], 0)), (0, 0)))
        return np.linalg.svd(cloud, full_matrices=False)[2][:, :r]

    size = 4 * CACHE_VALUES // (near.shape[1] * n_dims)
    return run.fill(local_pca, (basis.n_kernels, r, n_dims), size, np.float64)


def neighborhoods(basis: Basis, points: Matrix, at_least: int, run: Runner) -> Array:
    """For each centre, its nearest points: about twice the number of points per kernel."""
    count = min(max(min(2 * points.shape[0] // basis.n_kernels, 64), at_least), points.shape[0])
    return query_all(make_index(points), basis.centers.points, count, run)[1]
