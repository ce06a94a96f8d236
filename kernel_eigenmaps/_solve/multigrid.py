"""A smoothed-aggregation multigrid cycle: a cheap approximate inverse of a graph Laplacian."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, entry_rows, reduce_rows, scale_rows
from .cholesky import cholesky_solver, unit_scales

_COARSEST = 2000
_STRONG = 0.1  # of the strongest edge at a vertex
_MAX_ROUNDS = 20


def multigrid_solver(matrix: Matrix, smooth: Array) -> Callable[[Array], Array]:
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
    restrict = prolong.T.tocsr()
    coarse = multigrid_solver(restrict @ (matrix @ prolong), lengths)

    def cycle(rhs: Array) -> Array:
        solution = steps * rhs
        solution += prolong @ coarse(restrict @ (rhs - matrix @ solution))
        solution += steps * (rhs - matrix @ solution)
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
