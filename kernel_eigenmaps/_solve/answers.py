"""Fitting each kernel's answer to a picture: a place, and slopes where the rows have directions."""

from dataclasses import replace

import numpy as np

from .._core.arrays import CACHE_VALUES, Array, Matrix
from .._core.runner import Runner
from .._loops import loops
from .places import Places, Slopes

_LEAST_SHARE = 0.05  # a kernel ignores the rows with under this part of its largest share
_ELSEWHERE = (
    0.5  # a row over this many spacings from a kernel's place lies elsewhere in the picture
)
_LONGEST_STEP = 2.0  # in spacings
# The penalty on slopes, as the weight of a row at the usual distance that wants none. A larger one
# piles the rows up on the kernels' places, and a smaller one scatters new rows.
_RIDGE = 0.1
_FEWEST_ROWS = 3  # slopes that rest on fewer rows, by their weights, could lead back to them
_STEPS = 3  # of conjugate gradients; more would only fit the noise of single rows


def fit_answers(
    Z: Matrix, points: Array, centers: Matrix, targets: Array, spacing: float, run: Runner
) -> Places:
    """Places with a reach of one ``spacing``, which is the usual distance across a few kernels.

    Z holds the rows' shares, and each kernel has some. A kernel's place is where most of its rows
    lie. If the rows' ``points`` have any columns, it also gets slopes, by a ridge regression in
    which the rows that lie elsewhere hardly count.
    """
    Z = Z.tocsc()
    Z.data /= np.maximum.reduceat(Z.data, Z.indptr[:-1]).repeat(np.diff(Z.indptr))
    Z.data[Z.data < _LEAST_SHARE] = 0
    Z.eliminate_zeros()
    counts, d, p = np.diff(Z.indptr), targets.shape[1], points.shape[1]
    places, middles = np.empty((len(counts), d)), np.empty((len(counts), p, 1))
    matrices, longest = np.empty((len(counts), d, p)), _LONGEST_STEP * spacing

    def fit(kernels: Array) -> None:
        ranks = np.arange(counts[kernels].max())
        entries = Z.indptr[kernels, None] + np.minimum(ranks, counts[kernels, None] - 1)
        rows, shares = Z.indices[entries], Z.data[entries] * (ranks < counts[kernels, None])
        wanted = targets.take(rows, axis=0)
        places[kernels] = loops.settle(wanted, shares, _ELSEWHERE * spacing)
        if not p:
            return
        steps = (wanted - places[kernels, None]).transpose(0, 2, 1) / longest
        misses = np.square(steps * _LONGEST_STEP / _ELSEWHERE).sum(axis=1, keepdims=True)
        weights = shares[:, None] / np.square(1 + misses)
        means = (weights / weights.sum(axis=2, keepdims=True)).transpose(0, 2, 1)
        offsets = points.take(rows, axis=0)
        offsets -= centers[kernels, None].astype(offsets.dtype)
        has_enough = np.square(means).sum(axis=1, keepdims=True) < 1 / _FEWEST_ROWS
        matrices[kernels] = _slopes(offsets, steps, weights) * has_enough
        middles[kernels] = offsets.transpose(0, 2, 1) @ means.astype(offsets.dtype)
        places[kernels] += longest * (steps @ means)[..., 0]

    run.each(fit, _alike_blocks(counts, 2 * CACHE_VALUES // (p + 8 * d)))
    if not p:
        return Places(places, spacing)
    unit = 1 / (float(np.abs(matrices).mean()) or 1.0)
    slopes = Slopes(Slopes.halves_of(matrices * unit), unit, np.zeros_like(places), longest)
    origins = slopes.matrices @ (centers[:, :, None] + middles)  # as they were rounded
    return Places(places, spacing, replace(slopes, origins=origins[..., 0]))


def _alike_blocks(counts: Array, most_entries: int) -> list[Array]:
    """Blocks of kernels with about equally many rows, so that padding them wastes little."""
    order, blocks = np.argsort(-counts, kind="stable"), []
    while len(order):
        block, order = np.split(order, [max(most_entries // counts[order[0]], 1)])
        blocks.append(block)
    return blocks


def _slopes(offsets: Array, steps: Array, weights: Array) -> Array:
    """For b kernels of n rows each, the slopes (b, d, p) of a ridge regression with an intercept.

    The ``offsets`` are (b, n, p), the ``steps`` (b, d, n), and the ``weights`` (b, 1, n).
    """
    totals = weights.sum(axis=2, keepdims=True)
    squared = np.einsum("bnp,bnp->bn", offsets, offsets)[:, None]
    ridges = _RIDGE * (weights * squared).sum(axis=2, keepdims=True) / totals

    def products(values: Array) -> Array:
        centered = values - (values * weights).sum(axis=2, keepdims=True) / totals
        return np.asarray((weights * centered).astype(offsets.dtype) @ offsets, np.float64)

    def dots(A: Array, B: Array) -> Array:
        return np.asarray(np.maximum(np.einsum("bdp,bdp->bd", A, B), 1e-250)[..., None])

    direction = residual = products(steps)
    slopes, size = np.zeros_like(residual), dots(residual, residual)
    for _ in range(_STEPS):
        changes = direction.astype(offsets.dtype) @ offsets.transpose(0, 2, 1)
        image = products(changes) + ridges * direction
        length = size / dots(direction, image)
        slopes, residual = slopes + length * direction, residual - length * image
        previous, size = size, dots(residual, residual)
        direction = residual + direction * (size / previous)
    return slopes
