"""Fitting V to given coordinates without forming ZDZᵀ, for kernels that sum to one."""

import numpy as np

from .._core.arrays import Array, Matrix, scale_rows
from .._core.runner import Runner
from .threaded import SINGLE_ABOVE, Threaded

_STEPS = 3  # more would only fit the noise of single rows
_REWEIGHTINGS = 4
_SMALL_MISS = 0.015  # smaller misses count by their squares, and larger ones by their lengths


def regress(
    Z: Matrix, block: int, targets: Array, degrees: Array, ridge: Array, run: Runner
) -> Array:
    """V with ZV near the targets, where each kernel has ``block`` columns, its constant last.

    Each kernel first fits the rows under it on its own: their weighted mean, or with slopes a
    plane. Blending those fits blurs them, and steps of conjugate gradients take the blur out.
    """
    roots = np.sqrt(degrees)
    dtype = np.float32 if block == 1 and len(roots) > SINGLE_ABOVE else np.float64
    weighted = Threaded(scale_rows(Z, roots), run, dtype)
    inverses = _local_inverses(Z, block, degrees, ridge)

    def local_fit(products: Array) -> Array:
        return np.reshape(inverses @ products.reshape(len(inverses), block, -1), products.shape)

    def normal(V: Array) -> Array:
        return np.asarray(
            weighted.transposed_times(weighted @ V.astype(dtype)) + ridge[:, None] * V
        )

    products = weighted.transposed_times((targets * roots[:, None]).astype(dtype))
    V = local_fit(products)
    residual = products - normal(V)
    direction, size = np.zeros_like(V), np.ones(V.shape[1])
    for _ in range(_STEPS if block == 1 else 1):
        correction = local_fit(residual)
        previous, size = size, _column_products(correction, residual)
        direction = correction + direction * (size / previous)
        image = normal(direction)
        length = size / _column_products(direction, image)
        V += length * direction
        residual -= length * image
    return V


def regress_robustly(
    Z: Matrix, block: int, targets: Array, ridge: Array, run: Runner, quick: bool = False
) -> Array:
    """As `regress`, but near the least sum of distances, for targets of unit variance.

    A kernel whose rows lie on two islands then takes the place of the larger, not one between.
    """
    V = regress(Z, block, targets, np.ones(len(targets)), ridge, run)
    for _ in range(1 if quick else _REWEIGHTINGS):
        misses = np.sqrt(np.square(Z @ V - targets).mean(axis=1))
        V = regress(Z, block, targets, _SMALL_MISS / (misses + _SMALL_MISS), ridge, run)
    return V


def _local_inverses(Z: Matrix, block: int, degrees: Array, ridge: Array) -> Array:
    """For each kernel, the inverse of Σ d_i p_i h_i h_iᵀ + P, where its part of z is p·h."""
    n_kernels = Z.shape[1] // block
    parts = np.ascontiguousarray(Z.data.reshape(-1, block).T)
    kernels = (Z.indices[::block] // block).astype(np.intp)
    weights = np.repeat(degrees, np.diff(Z.indptr) // block) / np.maximum(parts[-1], 1e-100)
    grams = np.empty((n_kernels, block, block))
    for row in range(block):
        weighted = weights * parts[row]
        for column in range(row + 1):
            total = np.bincount(kernels, weighted * parts[column], n_kernels)
            grams[:, row, column] = grams[:, column, row] = total
    diagonal = np.einsum("kii->ki", grams)
    diagonal += ridge.reshape(n_kernels, block)
    diagonal *= 1 + 1e-9  # without a ridge, too few rows may lie under a kernel to fix its slopes
    diagonal[diagonal < 1e-200] = 1
    return np.asarray(1 / grams if block == 1 else np.linalg.inv(grams))


def _column_products(A: Array, B: Array) -> Array:
    return np.asarray(np.maximum(np.einsum("ij,ij->j", A, B), 1e-290))
