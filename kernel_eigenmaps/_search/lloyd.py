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
)
from .._core.runner import Runner
from .products import scoring_matrix, with_ones

_REGION_CENTERS, _MOST_REGIONS = 256, 8
_SETTLED = 0.1
_TILE_SCORES = 2**18


def lloyd(
    points: Matrix, n_centers: int, n_steps: int, run: Runner, settled: float = 0.0
) -> tuple[Array, Array]:
    """Start from the first points, and move each centre to the mean of those nearest to it.

    Returns the centres and the number of points in each one's mean. One without points stays.
    It stops once a step has given no more than the share ``settled`` of the points a new centre.
    """
    centers, counts = dense(points[:n_centers]), np.zeros(n_centers, np.intp)
    previous = None
    for _ in range(n_steps):
        owners = nearest_center(points, centers, run)
        means, counts = group_means(points, owners, n_centers)
        centers = np.where(counts[:, None] > 0, dense(means), centers)
        if previous is not None and np.mean(owners != previous) <= settled:
            break
        previous = owners
    return centers, counts


def regional_lloyd(
    points: Matrix, n_centers: int, n_steps: int, run: Runner
) -> tuple[Array, Array]:
    """As `lloyd`, but many centres are divided among regions, and no point looks beyond its own.

    That costs a small part of a full search, and covers the data nearly as evenly.
    """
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
        if len(own):
            centers[own], counts[own] = lloyd(
                points[members], len(own), n_steps, Runner(1), _SETTLED
            )

    run.each(refine, sorted(regions, key=len, reverse=True))
    return centers, counts


def nearest_center(points: Matrix, centers: Array, run: Runner) -> Array:
    """For each point the nearest centre, or one that is as near but for float32's rounding."""
    if sparse.issparse(points):
        transposed, lengths = np.ascontiguousarray(-2 * centers.T), squared_norms(centers)

        def nearest(block: slice) -> Array:
            return np.asarray((points[block] @ transposed + lengths).argmin(axis=1))
    else:
        origin = np.median(centers[:15], axis=0)  # measured from here, float32 keeps its digits
        scoring = scoring_matrix(centers - origin)

        def nearest(block: slice) -> Array:
            return np.asarray((with_ones(points[block] - origin) @ scoring).argmin(axis=1))

    blocks = row_blocks(points.shape[0], max(_TILE_SCORES // max(centers.shape), 256))
    return np.concatenate(run.map(nearest, blocks))


def group_means(points: Matrix, owners: Array, n_groups: int) -> tuple[Matrix, Array]:
    """The mean of each group's points, zero if it has none, and their number."""
    counts = np.bincount(owners, minlength=n_groups)
    membership = csr_from_rows(np.ones(len(owners), points.dtype), owners, n_groups)
    sums = membership.T @ points
    shares = (1 / np.maximum(counts, 1)).astype(points.dtype)
    return scale_rows(sums.tocsr() if sparse.issparse(sums) else sums, shares), counts
