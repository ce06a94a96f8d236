"""Synthetic data with known flat coordinates."""

import math

import numpy as np

from ._core.arrays import Array
from ._core.randomness import Seed, Streams
from ._inputs.parameters import check_parameters

__all__ = ["make_twisted_roll"]

_GRID_SIDE = 30  # points along each side of Brand's grid


def make_twisted_roll(
    n_samples: int | None = None, *, noise: float = 0.03, random_state: Seed = None
) -> tuple[Array, Array]:
    """A swiss roll that twists by a quarter turn along its axis.

    For u, v in [0, 1]: r = √(0.64 + 32u/π), a = π(r - 0.8) + πv/2, x = (r cos a, 12v, r sin a).
    The sheet is about 16 long and 12 wide, and its turns are 2 apart; σ = 1 suits 64 kernels.

    Parameters
    ----------
    n_samples : int, default=None
        The number of uniformly random points. None gives a 30×30 grid, v varying fastest.
    noise : float, default=0.03
        The standard deviation of the Gaussian noise on each feature.
    random_state : int, RandomState or Generator, default=None
        Seeds the points and the noise.

    Returns
    -------
    X : ndarray of shape (n_samples, 3)
        The points.
    flat : ndarray of shape (n_samples, 2)
        Their coordinates (u, v).

    Examples
    --------
    >>> from kernel_eigenmaps.datasets import make_twisted_roll
    >>> X, flat = make_twisted_roll(random_state=0)
    >>> X.shape, flat.shape
    ((900, 3), (900, 2))
    """
    check_parameters(locals())
    rng = Streams.of(random_state).graph
    if n_samples is None:
        steps = np.linspace(0, 1, _GRID_SIDE)
        flat = np.column_stack([np.repeat(steps, _GRID_SIDE), np.tile(steps, _GRID_SIDE)])
    else:
        flat = rng.random((n_samples, 2))
    u, v = flat.T
    radius = np.sqrt(0.64 + 32 * u / math.pi)
    angle = math.pi * (radius - 0.8 + v / 2)
    X = np.column_stack([radius * np.cos(angle), 12 * v, radius * np.sin(angle)])
    return X + noise * rng.standard_normal(X.shape), flat
