"""The local dimension of some points: in n dimensions, twice as many lie within 2^(1/n) as far."""

from collections.abc import Callable

import numpy as np

from .._core.arrays import TINY, Array

RANKS = 5, 10, 20  # the neighbours whose distances are compared


def dimensions_of(lengths: Array, averaged: Callable[[Array], Array] | None = None) -> Array:
    """From each point's distances to its nearest points, itself the first.

    One point's estimate is noisy, so they are ``averaged``: by default, over all the points. Of the
    two doublings the larger dimension counts, for the gap around a tight group makes one small.
    """
    growth = np.diff(np.log(lengths[:, RANKS].clip(TINY, 1 / TINY)), axis=1).clip(0, np.log(2))
    growth = growth.mean(axis=0) if averaged is None else averaged(growth)
    return np.asarray(np.log(2) / growth.min(axis=-1).clip(1e-9))
