"""Lloyd's steps, which spread centres evenly over the points."""

import numpy as np
from scipy import sparse

from .._core.arrays import (
    Array,
    Matrix,
    csr_from_rows,
    dense,
    group_indices,
    row_blocks,
    scale_rows,
    squared_norms,
    take_rows,
)
from .._core.runner import Runner
from .index import query_all, suits_tree
from .tree import TreeIndex

# Centres are moved within regions of about this many, in at most so many regions. Smaller regions
# are quicker, but have more borders that no centre can cross.
_REGION_CENTERS, _MOST_REGIONS = 256, 16
# One step is taken for each so many rows per centre. Centres with fewer rows hardly move after
# their first step.
_ROWS_PER_STEP = 7
_TREE_CENTERS = 1024  # among fewer centres than this, a matrix product is as quick as a tree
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
    """For each point the nearest centre, or one that is as near but for float32's rounding."""
    if len(centers) > _TREE_CENTERS and suits_tree(points):
        return query_all(TreeIndex(centers), points, 1, run)[1][:, 0]
    if sparse.issparse(points):
        transposed, lengths = np.ascontiguousarray(-2 * centers.T), squared_norms(centers)

        def nearest(block: slice) -> Array:
            return np.asarray((points[block] @ transposed + lengths).argmin(axis=1))
    else:
        origin = np.sort(centers[:15], axis=0)[min(len(centers), 15) // 2]
        offsets = (centers - origin).astype(np.float32)  # from a median, float32 keeps its digits
        scoring = np.column_stack([-2 * offsets, squared_norms(offsets)]).T

        def nearest(block: slice) -> Array:
            padded = np.ones((block.stop - block.start, len(scoring)), np.float32)
            np.subtract(points[block], origin, out=padded[:, :-1], casting="same_kind")
            return np.asarray((padded @ scoring).argmin(axis=1))

    blocks = row_blocks(points.shape[0], max(_TILE_SCORES // max(centers.shape), 256))
    return np.concatenate(run.map(nearest, blocks))


def group_means(points: Matrix, owners: Array, n_groups: int) -> tuple[Matrix, Array]:
    """The mean of each group's points, zero if it has none, and their number."""
    counts = np.bincount(owners, minlength=n_groups)
    membership = csr_from_rows(np.ones(len(owners), points.dtype), owners, n_groups)
    sums = membership.T @ points
    shares = (1 / np.maximum(counts, 1)).astype(points.dtype)
    return scale_rows(sums.tocsr() if sparse.issparse(sums) else sums, shares), counts
