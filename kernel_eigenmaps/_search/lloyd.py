"""Lloyd's steps, which spread centres evenly over the points."""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array, Matrix, csr_from_rows, dense


def lloyd(
    points: Matrix, centers: Array, n_steps: int, assign: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Move each centre to the mean of the points that ``assign(centers)`` gives it.

    Returns the centres and the number of points in each one's mean. One without points stays.
    """
    centers = centers.copy()
    counts = np.zeros(len(centers), np.intp)
    previous = None
    for _ in range(n_steps):
        owners = assign(centers)
        if previous is not None and np.array_equal(owners, previous):
            break
        counts = np.bincount(owners, minlength=len(centers))
        membership = csr_from_rows(np.ones(len(owners), points.dtype), owners, len(centers))
        used = counts > 0
        centers[used] = dense(membership.T @ points)[used] / counts[used, None]
        previous = owners
    return centers, counts
