"""Settling a row among its kernels' places, so that it stays out of the gaps between them."""

import numpy as np

from .array_types import Array

SETTLING_STEPS = 4  # as in the compiled loop. Saved models depend on it


def settle(kernels: Array, shares: Array, places: Array, reach: float) -> Array:
    """The image y of each row, from its kernels k, their shares p_k, and their places v_k.

    A row starts at the mean of the places under the weights p_k². At each step it moves to their
    mean under the weights p_k / (1 + |y - v_k|² / reach²).
    """
    own, weights = places[kernels], np.square(shares)
    for _ in range(SETTLING_STEPS + 1):
        images = np.einsum("nm,nmd->nd", weights / weights.sum(axis=1, keepdims=True), own)
        weights = shares / (1 + np.square((images[:, None] - own) / reach).sum(axis=2))
    return np.asarray(images)
