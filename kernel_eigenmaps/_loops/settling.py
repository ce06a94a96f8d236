"""Settling a row among its kernels' answers, so that it stays out of the gaps between them."""

import numpy as np

from .array_types import Array

SETTLING_STEPS = 4  # as in the compiled loop. Saved models depend on it


def bounded_steps(
    kernels: Array, points: Array, matrices: Array, origins: Array, longest: float
) -> Array:
    """longest × s / √(1 + |s|²), with s = B_k u - o_k for each row's point u and kernels k."""
    steps = np.stack([np.einsum("ndp,np->nd", matrices[k], points) for k in kernels.T], axis=1)
    steps -= origins[kernels]
    return np.asarray(steps / np.sqrt(1 + np.square(steps).sum(axis=2, keepdims=True)) * longest)


def settle(answers: Array, shares: Array, reach: float) -> Array:
    """The image y of each row, from its kernels' answers a_k and their shares p_k.

    A row starts at the mean of the answers under the weights p_k². At each step it moves to their
    mean under the weights p_k / (1 + |y - a_k|² / reach²).
    """
    weights = np.square(shares)
    for _ in range(SETTLING_STEPS + 1):
        images = np.einsum("nm,nmd->nd", weights / weights.sum(axis=1, keepdims=True), answers)
        weights = shares / (1 + np.square((images[:, None] - answers) / reach).sum(axis=2))
    return np.asarray(images)
