"""A smoothed-aggregation multigrid cycle: a cheap approximate inverse of a graph Laplacian."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, entry_rows, reduce_rows, scale_rows
from .._core.runner import Runner
from .._core.threaded import Threaded
from .cholesky import Solver, cholesky_solver, unit_scales

# A level with at most this many vertices is factored. A larger one gives a better cycle, at a
# higher cost.
_COARSEST = 800
_STRONG = 0.1  # an edge is strong if it has this share of the strongest edge at one of its ends
_MAX_ROUNDS = 20  # after this many rounds of choosing roots, any vertex that is left stands alone


def multigrid_solver(matrix: Matrix, smooth: Array, run: Runner) -> Solver:
    """One V-cycle for a definite CSR matrix that nearly annihilates the vector ``smooth``."""
    size = matrix.shape[0]
    if size <= _COARSEST:
        return cholesky_solver(matrix)
    rng = np.random.default_rng(0)
    steps = _jacobi_steps(matrix, rng)
    groups = _aggregates(matrix, rng)
    lengths = np.sqrt(np.bincount(groups, smooth * smooth))
    if len(lengths) > 0.8 * size:  # hardly any edges are left, and Jacobi alone will do
        return lambda rhs: steps[:, None] * rhs
    tentative = csr_from_rows(smooth / lengths[groups], groups, len(lengths))
    prolong = (tentative - scale_rows(matrix @ tentative, steps)).tocsr()
    coarse = multigrid_solver(prolong.T.tocsr() @ (matrix @ prolong), lengths, run)
    return two_level_cycle(Threaded.of(matrix, run), [steps], Threaded.of(prolong, run), coarse)


def two_level_cycle(
    matrix: Threaded, steps: Sequence[Array | float], prolong: Threaded, coarse: Solver
) -> Solver:
    """An approximate inverse: smoothing ``steps``, a coarse correction, and the steps again."""

    def cycle(rhs: Array) -> Array:
        def smoothed(solution: Array, step: Array | float) -> Array:
            return matrix.times(solution, minus=rhs, scales=-step, plus=solution)

        rhs = np.ascontiguousarray(rhs, matrix.dtype)
        first = rhs * np.reshape(steps[0], (-1, 1)).astype(matrix.dtype)
        rough = reduce(smoothed, steps[1:], first)
        excess = coarse(prolong.transposed_times(matrix.times(rough, minus=rhs)))
        return reduce(smoothed, steps, prolong.times(excess, scales=-1, plus=rough))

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
    is_diagonal = rows == matrix.indices
    strength = np.abs(matrix.data) * scales[rows] * scales[matrix.indices] * ~is_diagonal
    strongest = reduce_rows(np.maximum, strength, matrix.indptr, 0)
    strong = is_diagonal | (
        strength >= _STRONG * np.minimum(strongest[rows], strongest[matrix.indices])
    )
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
