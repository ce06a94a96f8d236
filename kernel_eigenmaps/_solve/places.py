"""The last step of a map that draws a picture: from the kernels' shares to a place among them."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, SparseRows, doubles
from .._core.runner import Runner
from .._loops import SETTLING_STEPS, loops
from .._search import make_index, query_all

_SPACING_NEIGHBOR = 8  # the rank of the neighbour whose distance is the spacing of the places
_SPACING_PLACES = 512  # about so many places are measured for it
_LEAST_SPACING = 1e-3  # of the picture's extent. It applies where most of the places coincide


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


def spacing_of(places: Array, run: Runner) -> float:
    """The usual distance across a few neighbouring places: the unit in which a reach is chosen."""
    count = min(_SPACING_NEIGHBOR, len(places) // 4) + 1
    measured = places[:: len(places) // _SPACING_PLACES + 1]
    squared = query_all(make_index(places), measured, count, run)[0][:, -1]
    least = _LEAST_SPACING * np.ptp(places, axis=0).max()
    return float(max(np.sqrt(np.median(squared)), least)) or 1.0
