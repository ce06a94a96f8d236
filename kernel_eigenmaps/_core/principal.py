"""The principal directions of a cloud of points."""

import numpy as np
from scipy import linalg

from .arrays import Array, Matrix, dense

_COVARIANCE_UP_TO = 1024  # with at most this many features, the covariance matrix is solved exactly
# This many further directions are iterated, so that the last wanted ones converge.
_OVERSAMPLING = 16
_POWER_STEPS = 2  # each step takes two passes over the rows, and sharpens the directions


def principal_directions(
    points: Matrix,
    mean: Array,
    n_directions: int,
    rng: np.random.Generator,
    exact_up_to: int = _COVARIANCE_UP_TO,
) -> Array:
    """Orthonormal columns that span the leading directions of ``points - mean``.

    A small covariance matrix is solved as it is. Otherwise this is randomised subspace
    iteration. Unlike scikit-learn's it centres sparse input implicitly and starts from random
    mixtures of the rows, so the result turns with the data.
    """
    if points.shape[1] <= exact_up_to:
        centered = dense(points) - mean.astype(points.dtype)
        vectors = np.linalg.eigh((centered.T @ centered).astype(np.float64))[1]
        return np.ascontiguousarray(vectors[:, ::-1][:, :n_directions])

    def combine(mixtures: Array) -> Array:
        return _orthonormal(points.T @ mixtures - np.outer(mean, mixtures.sum(axis=0)))

    def project(directions: Array) -> Array:
        return np.asarray(points @ directions - mean @ directions)

    directions = combine(rng.standard_normal((points.shape[0], n_directions + _OVERSAMPLING)))
    for _ in range(_POWER_STEPS):
        directions = combine(project(directions))
    rotation = linalg.svd(project(directions), full_matrices=False)[2]
    return np.asarray(directions @ rotation[:n_directions].T)


def _orthonormal(columns: Array) -> Array:
    return np.asarray(linalg.qr(columns, mode="economic", overwrite_a=True)[0])
