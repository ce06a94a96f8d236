"""The two lengths that a basis takes from the data: its bandwidth, and what counts as novel."""

import numpy as np

from .._core.arrays import Array, Matrix, clipped_mean, row_blocks
from .._core.runner import Runner
from .gaussian import Basis
from .mixing import Means
from .nearest_centers import NearestCenters

# A row is taken to be a centre itself if its squared distance from that centre is under this share
# of its squared distance from the next.
_COINCIDENT = 1e-12


def two_sigma_squared_for(basis: Basis, squared: Array, bandwidth: float | str) -> float:
    """2σ², from the squared distances of some rows to their two nearest centres."""
    if not isinstance(bandwidth, str):
        sigma = bandwidth / basis.subspace.space.length_unit
        return float(np.clip(2 * sigma * sigma, 1e-200, 1e200))
    # Unnormalised kernels must be wide enough to have a nearly flat sum. Otherwise its ripples show
    # in every coordinate.
    if not basis.normalize:
        return (2 if basis.local_dim else 4) * clipped_mean(squared[:, -1]) or 1.0
    gaps = squared[:, -1] - squared[:, 0]
    # Kernels without slopes must overlap more, because only their blending makes the map vary. They
    # use the root mean square gap, which suits the sparse regions. In dense regions, the cutoff
    # narrows the kernels anyway.
    gap = clipped_mean(gaps) if basis.local_dim else 1.4 * clipped_mean(gaps**2) ** 0.5
    return gap or clipped_mean(squared[:, -1]) or 1.0


def novelty_radius(
    basis: Basis,
    X: Matrix,
    rows: Array,
    centers: NearestCenters,
    means: Means,
    in_a_mean: Array,
    run: Runner,
) -> float:
    """The distance from the nearest centre that 99 unseen rows in 100 stay within."""
    squared, kernels = centers.squared[:, :2], centers.kernels
    # A training row has pulled its centre towards itself. Had it been left out of that mean of n
    # rows, the mean would be n / (n - 1) times as far away. It may be in several mixtures.
    squared = squared / np.square(1 - means.weights_of(rows, kernels[:, :2]))
    n = means.counts[kernels[:, 0]] * in_a_mean
    left_out = squared[:, 0] * np.where(n > 1, n / np.maximum(n - 1, 1), 1) ** 2
    alone = (n == 1) | (squared[:, 0] <= _COINCIDENT * squared[:, -1])
    nearest = np.where(alone, squared[:, -1], left_out)
    if basis.n_kernels > 1:
        nearest = np.minimum(nearest, squared[:, 1])
    blocks = row_blocks(len(rows), basis.block_rows)
    heights = run.map(lambda block: basis.subspace.squared_heights(X[rows[block]]), blocks)
    distances = np.sqrt(nearest + np.concatenate(heights))
    # One more row would exceed the kth smallest of n with a chance of 1 - k / (n + 1).
    rank = min(round(0.99 * (len(distances) + 1)), len(distances))
    return float(np.sort(distances)[rank - 1]) or float(np.sqrt(basis.two_sigma_squared))
