"""Fitting V to given coordinates, by a few steps of conjugate gradients."""

import numpy as np

from .._core.arrays import Array, Matrix, row_blocks, scale_rows, squared_norms
from .._core.runner import Runner
from .._core.threaded import Threaded, fast_dtype
from .._loops import loops
from .cholesky import Solver, cholesky_solver, plus_diagonal

_TOLERANCE = 0.01  # the regression ends once a step moves the images by less than this
# Further steps on noisy targets would only fit single rows. So with a mean squared miss m, the
# tolerance grows by the factor √(1 + `_NOISY` m).
_NOISY = 400
_FEWEST_STEPS, _MOST_STEPS = 4, 100  # between these, the limit on the steps goes by their memory
_HELD_VALUES = 2**23  # in all the directions taken
# With at most this many functions for each target, the last targets vary from kernel to kernel, and
# local fits are of little help. A factor of ZDZᵀ then takes their place, and costs less than steps.
_FUNCTIONS_PER_COLUMN = 4
_ROUNDING = 1e-24  # a direction whose images have a smaller mean square is only rounding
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
    is_factored = Z.shape[1] <= _FUNCTIONS_PER_COLUMN * targets.shape[1]
    dtype = fast_dtype(len(degrees)) if block == 1 and not is_factored else np.float64
    features, weights = Threaded.of(Z, run, dtype), degrees.astype(dtype)
    if is_factored:
        rough_fit = cholesky_solver(plus_diagonal(Z.T @ scale_rows(Z, degrees), ridge))
    else:
        rough_fit = _local_solver(features, block, degrees, ridge)

    def normal(V: Array) -> Array:
        images = features.times(V, scales=weights)
        return np.asarray(features.transposed_times(images) + ridge[:, None] * V)

    weighted = np.multiply(targets, weights[:, None], dtype=dtype)
    products = features.transposed_times(weighted)
    V = rough_fit(products)
    residual = products - normal(V)
    misfit = (_column_products(weighted, targets) - (V * (products + residual)).sum(axis=0)).clip(0)
    negligible = tolerance**2 * (degrees.sum() + _NOISY * misfit)
    rounding = _ROUNDING * degrees.sum()
    # The first fit has the constant right already, so that counts as a direction taken.
    constant = (np.arange(len(V)) % block == block - 1)[:, None]
    earlier = [(constant, features.transposed_times(weights[:, None]) / degrees.sum())]
    for _ in range(np.clip(_HELD_VALUES // V.size, _FEWEST_STEPS, _MOST_STEPS)):
        # A direction is made conjugate to all the earlier ones. Were it only to the last, rounding
        # would decide where a long run ends.
        direction = rough_fit(residual)
        for other, dual in earlier:
            direction -= other * _column_products(dual, direction)
        image, slope = normal(direction), _column_products(direction, residual)
        curvature = _column_products(direction, image)
        inverse = np.divide(1, curvature, out=np.zeros_like(curvature), where=curvature > rounding)
        V += slope * inverse * direction
        if (slope * slope * inverse < negligible).all():
            break
        residual -= slope * inverse * image
        earlier.append((direction, image * inverse))
    return V


def _local_solver(Z: Threaded, block: int, degrees: Array, ridge: Array) -> Solver:
    """For each kernel, it inverts Σ d_i p_i h_i h_iᵀ + P, where its part of z is p·h."""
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
    inverses = 1 / grams if block == 1 else np.linalg.inv(grams)
    return lambda rhs: np.reshape(inverses @ rhs.reshape(n_kernels, block, -1), rhs.shape)


def _column_products(A: Array, B: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", A, B))
