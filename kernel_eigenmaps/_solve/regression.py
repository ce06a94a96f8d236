"""Fitting V to given coordinates, in a few steps and without forming ZDZᵀ."""

import numpy as np

from .._core.arrays import TINY, Array, Matrix, row_blocks, squared_norms
from .._core.runner import Runner
from .._core.threaded import Threaded, fast_dtype
from .._loops import loops

# The regression ends once a step moves the images by less than this. Further steps would only fit
# the noise of single rows.
_TOLERANCE = 0.01
_MOST_STEPS = 100
_BLOCK_ROWS = 2**13  # the entries of this many rows stay in cache
_SMALL_MISS = 0.015  # smaller misses count by their squares, and larger ones by their lengths


def regress(
    Z: Matrix,
    block: int,
    targets: Array,
    weights: Array,
    ridge: Array,
    run: Runner,
    n_reweightings: int = 0,
    tolerance: float = _TOLERANCE,
) -> Array:
    """V with ZV near targets of unit variance. A kernel has ``block`` columns, its constant last.

    Reweighting brings it near the least sum of distances. A kernel whose rows lie in two clusters
    then takes the place of the larger group, and not one between them.
    """
    V = _least_squares(Z, block, targets, weights, ridge, tolerance, run)
    for _ in range(n_reweightings):
        misses = np.sqrt(squared_norms(Threaded.of(Z, run) @ V - targets) / targets.shape[1])
        robust = weights * _SMALL_MISS / (misses + _SMALL_MISS)
        V = _least_squares(Z, block, targets, robust, ridge, tolerance, run)
    return V


def _least_squares(
    Z: Matrix,
    block: int,
    targets: Array,
    degrees: Array,
    ridge: Array,
    tolerance: float,
    run: Runner,
) -> Array:
    """Each kernel first fits the rows under it on its own, by their mean or by a plane.

    Blending those fits blurs them, and steps of conjugate gradients take the blur out.
    """
    dtype = fast_dtype(len(degrees)) if block == 1 else np.float64
    features, weights = Threaded.of(Z, run, dtype), degrees.astype(dtype)
    inverses = _local_inverses(features, block, degrees, ridge)

    def local_fit(products: Array) -> Array:
        return np.reshape(inverses @ products.reshape(len(inverses), block, -1), products.shape)

    def normal(V: Array) -> Array:
        images = features.times(V, scales=weights)
        return np.asarray(features.transposed_times(images) + ridge[:, None] * V)

    products = features.transposed_times(np.multiply(targets, weights[:, None], dtype=dtype))
    V = local_fit(products)
    residual = products - normal(V)
    direction, size = np.zeros_like(V), np.ones(V.shape[1])
    for _ in range(_MOST_STEPS):
        correction = local_fit(residual)
        previous, size = size, _column_products(correction, residual)
        direction = correction + direction * (size / previous)
        image = normal(direction)
        length = size / _column_products(direction, image)
        V += length * direction
        if (length * size).max() < tolerance**2 * degrees.sum():
            break
        residual -= length * image
    return V


def _local_inverses(Z: Threaded, block: int, degrees: Array, ridge: Array) -> Array:
    """For each kernel, the inverse of Σ d_i p_i h_i h_iᵀ + P, where its part of z is p·h."""
    n_kernels, per_row = Z.n_columns // block, len(Z.values) // len(degrees)

    def share(rows: slice) -> Array:
        entries = slice(rows.start * per_row, rows.stop * per_row)
        parts, kernels = Z.values[entries].reshape(-1, block), Z.indices[entries][::block] // block
        weights = np.repeat(degrees[rows], per_row // block) / np.maximum(parts[:, -1], 1e-100)
        sums, one_each = np.zeros((block, n_kernels, block)), np.arange(len(parts) + 1)
        for row in range(block):
            loops.add_transposed_product(
                one_each, kernels, weights * parts[:, row], parts, sums[row]
            )
        return sums.transpose(1, 0, 2)

    if block == 1:
        grams = Z.transposed_times(degrees[:, None]).astype(np.float64)[:, :, None]
    else:
        grams = Z.run.total(share, row_blocks(len(degrees), _BLOCK_ROWS), np.add)
    diagonal = np.einsum("kii->ki", grams)
    diagonal += ridge.reshape(n_kernels, block)
    diagonal *= 1 + 1e-9  # without a ridge, too few rows may lie under a kernel to fix its slopes
    diagonal[diagonal < 1e-200] = 1
    return np.asarray(1 / grams if block == 1 else np.linalg.inv(grams))


def _column_products(A: Array, B: Array) -> Array:
    return np.asarray(np.maximum(np.einsum("ij,ij->j", A, B), TINY))
