"""A smoothed-aggregation multigrid cycle: a cheap approximate inverse of a graph Laplacian."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, entry_rows, reduce_rows, scale_rows
from .._core.runner import Runner
from .cholesky import Solver, cholesky_solver, unit_scales
from .threaded import Threaded

_COARSEST = 800
_STRONG = 0.1  # of the strongest edge at a vertex
_MAX_ROUNDS = 20


def multigrid_solver(matrix: Matrix, smooth: Array, run: Runner) -> Solver:
    """One V-cycle for a definite CSR matrix that nearly annihilates the vector ``smooth``."""
    size = matrix.shape[0]
    if size <= _COARSEST:
        return cholesky_solver(matrix)
    rng = np.random.default_rng(0)
    steps = _jacobi_steps(matrix, rng)[:, None]
    groups = _aggregates(matrix, rng)
    lengths = np.sqrt(np.bincount(groups, smooth * smooth))
    if len(lengths) > 0.8 * size:  # hardly any edges are left, and Jacobi alone will do
        return lambda rhs: steps * rhs
    tentative = csr_from_rows(smooth / lengths[groups], groups, len(lengths))
    prolong = (tentative - scale_rows(matrix @ tentative, steps[:, 0])).tocsr()
    coarse = multigrid_solver(prolong.T.tocsr() @ (matrix @ prolong), lengths, run)
    return two_level_cycle(Threaded(matrix, run), [steps], Threaded(prolong, run), coarse)


def two_level_cycle(
    matrix: Threaded, steps: Sequence[Any], prolong: Threaded, coarse: Solver
) -> Solver:
    """An approximate inverse: smoothing ``steps``, a coarse correction, and the steps again."""

    def cycle(rhs: Array) -> Array:
        def residual() -> Array:
            product = matrix @ solution
            return np.subtract(rhs, product, out=product)

        def smooth(step: Any) -> None:
            change = residual()
            change *= step
            np.add(solution, change, out=solution)

        solution = steps[0] * rhs
        for step in steps[1:]:
            smooth(step)
        solution += prolong @ coarse(prolong.transposed_times(residual())).astype(rhs.dtype)
        for step in steps:
            smooth(step)
        return np.asarray(solution)

    return cycle


def _jacobi_steps(matrix: Matrix, rng: np.random.Generator) -> Array:
    inverse = unit_scales(matrix) ** 2
    vector, radius = rng.standard_normal(len(inverse)), 1.0
    for _ in range(12):
        vector = inverse * (matrix @ (vector / radius))
        radius = float(np.linalg.norm(vector))
    return np.asarray(inverse * 1.25 / max(radius, 1.0))


def _aggregates(matrix: Matrix, rng: np.random.Generator) -> Array:
    """Group the vertices around roots that lie more than two strong edges apart."""
    size, rows, scales = matrix.shape[0], entry_rows(matrix), unit_scales(matrix)
    loop = rows == matrix.indices
    strength = np.abs(matrix.data) * scales[rows] * scales[matrix.indices] * ~loop
    strongest = reduce_rows(np.maximum, strength, matrix.indptr, 0)
    strong = loop | (strength >= _STRONG * np.minimum(strongest[rows], strongest[matrix.indices]))
    links = sparse.csr_array((strong, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    links.eliminate_zeros()

    def spread(values: Array) -> Array:
        return reduce_rows(np.maximum, values.take(links.indices), links.indptr, 0)

    priority = rng.permutation(size).astype(np.int32) + 1
    roots = np.zeros(size, bool)
    for _ in range(_MAX_ROUNDS):
        roots |= (priority > 0) & (spread(spread(priority)) == priority)
        priority[spread(spread(roots))] = 0
        if not priority.any():
            break
    groups = np.where(roots, np.cumsum(roots), 0).astype(np.int32)
    for _ in range(2):
        groups = np.where(groups > 0, groups, spread(groups))
    left = groups == 0
    groups[left] = groups.max() + 1 + np.arange(left.sum())
    return groups - 1
