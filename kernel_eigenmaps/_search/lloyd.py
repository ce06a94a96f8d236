"""Lloyd's steps, which spread centres evenly over the points."""

import numpy as np
from scipy import sparse

from .._core.arrays import (
    Array,
    Matrix,
    dense,
    group_indices,
    row_blocks,
    squared_norms,
    take_rows,
)
from .._core.runner import Runner
from .index import index_for, query_all
from .means import group_means

# Centres are moved within regions. Smaller regions are quicker, but have more borders that no
# centre can cross.
_REGION_CENTERS, _MOST_REGIONS = 256, 16
# With r rows to a centre, Lloyd takes `r / _ROWS_PER_STEP` steps. A centre of few rows hardly moves
# after its first.
_ROWS_PER_STEP = 7
_TILE_SCORES = 2**18  # a tile of this many scores stays in cache


def lloyd(points: Matrix, n_centers: int, n_steps: int, run: Runner) -> tuple[Array, Array]:
    """Start from the first points, and move each centre to the mean of those nearest to it.

    Returns the centres and the number of points in each one's mean. One without points stays.
    """
    centers, counts = dense(points[:n_centers]), np.zeros(n_centers, np.intp)
    previous = None
    for _ in range(n_steps):
        owners = nearest_center(points, centers, run)
        means, counts = group_means(points, owners, n_centers)
        centers = np.where(counts[:, None] > 0, dense(means), centers)
        if previous is not None and np.array_equal(owners, previous):
            break
        previous = owners
    return centers, counts


def regional_lloyd(
    points: Matrix, n_centers: int, n_steps: int, run: Runner
) -> tuple[Array, Array]:
    """As `lloyd`, but many centres are divided among regions, and no point looks beyond its own.

    That costs a small part of a full search, and covers the data nearly as evenly.
    """
    n_steps = min(n_steps, -(-points.shape[0] // (_ROWS_PER_STEP * n_centers)))
    if points.shape[1] <= 3:  # few points lie near a border here, so regions can be small
        n_regions = 2 * n_centers // _REGION_CENTERS
    else:
        n_regions = min(n_centers // _REGION_CENTERS, _MOST_REGIONS)
    if n_centers < 2 * _REGION_CENTERS:
        return lloyd(points, n_centers, n_steps, run)
    middles = lloyd(points[:n_centers], n_regions, 2, run)[0]
    regions = group_indices(nearest_center(points, middles, run), n_regions)
    centers = np.empty((n_centers, points.shape[1]), points.dtype)
    counts = np.empty(n_centers, np.intp)

    def refine(members: Array) -> None:
        own = members[members < n_centers]
        if len(own):  # a crowded region is divided again
            steps = regional_lloyd if len(own) < n_centers / 2 else lloyd
            centers[own], counts[own] = steps(take_rows(points, members), len(own), n_steps, run)

    run.each(refine, sorted(regions, key=len, reverse=True))
    return centers, counts


def nearest_center(points: Matrix, centers: Array, run: Runner) -> Array:
    if not sparse.issparse(points):
        index = index_for(centers, len(points), 1, run)
        if len(points) <= index.block_rows:  # as in a region, which has a thread to itself
            return index.query(points, 1)[1][:, 0]
        return query_all(index, points, 1, run)[1][:, 0]
    transposed, lengths = np.ascontiguousarray(-2 * centers.T), squared_norms(centers)
    blocks = row_blocks(points.shape[0], max(_TILE_SCORES // max(centers.shape), 256))
    return np.concatenate(
        run.map(lambda b: (points[b] @ transposed + lengths).argmin(axis=1), blocks)
    )
