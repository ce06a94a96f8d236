"""The last step of a map that draws a picture: from the kernels' shares to a place among them."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, SparseRows, doubles
from .._loops import SETTLING_STEPS, loops


@dataclass(frozen=True)
class Places:
    """Each kernel has a place, and a row settles among those of its active kernels.

    A plain blend would drop a row into the gap between two groups whenever its kernels lie in
    both. Settling discounts the places that are much farther from the row than ``reach``.
    """

    matrix: Array  # (K, d), V
    reach: float  # s, in the picture's units

    @property
    def n_components(self) -> int:
        return int(self.matrix.shape[1])

    def __call__(self, Z: SparseRows) -> Array:
        return loops.settle(Z.columns, Z.values, doubles(self.matrix), self.reach)

    def derivatives(self, kernels: Array, shares: Array) -> Array:
        """The derivative of each row's image by each of its shares, (n, m, d)."""
        own = self.matrix[kernels] / self.reach
        weights, by_own_share = np.square(shares), 2 * shares
        derivatives, by_image = np.zeros_like(own), np.zeros_like(own)
        for _ in range(SETTLING_STEPS + 1):
            totals = weights.sum(axis=1)[:, None, None]
            offsets = own - weights[:, None] @ own / totals
            # A share changes its kernel's weight, and by way of the last image it changes them all.
            through_image = derivatives @ (by_image.transpose(0, 2, 1) @ offsets)
            derivatives = (by_own_share[:, :, None] * offsets + through_image) / totals
            by_own_share = 1 / (1 + np.square(offsets).sum(axis=2))
            weights = shares * by_own_share
            by_image = 2 * (weights * by_own_share)[:, :, None] * offsets
        return np.asarray(derivatives * self.reach)
