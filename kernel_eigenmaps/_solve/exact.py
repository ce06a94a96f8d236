"""The eigenvectors of the whole graph: (D - W) y = μ D y."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from .._core.arrays import Array, Matrix, entry_rows
from .._core.errors import require_memory
from .cholesky import cholesky_solver, rescaled
from .iteration import SHIFT, block_size, lowest_eigenpairs, warn_unless_converged
from .multigrid import multigrid_solver

_DENSE_UP_TO = 500
_MULTIGRID_STEPS = 80
_FACTOR_OPERATIONS = 1e12


def graph_eigenvectors(
    weights: Matrix, labels: Array, count: int, tolerance: float = 1e-6, start: Array | None = None
) -> tuple[Array, Array]:
    """The ``count`` lowest eigenpairs after the constant, for a graph with no zero degree.

    ``labels`` names each vertex's component; c components give c - 1 zeros by construction.
    """
    roots = np.sqrt(weights.sum(axis=1))
    null = _null_vectors(roots, labels, count + 1)
    n_wanted = count + 1 - null.shape[1]
    values, vectors = np.zeros(0), null[:, :0]
    if n_wanted:
        size = len(roots)
        require_memory(
            8 * 12 * size * block_size(n_wanted),
            f"Solving for {count:,} eigenvectors of {size:,} rows",
            "Lower n_components.",
        )
        laplacian = (sparse.eye_array(size) - rescaled(weights, 1 / roots)).tocsr()
        if size <= max(_DENSE_UP_TO, 5 * block_size(n_wanted)):
            parked = laplacian.toarray() + 4 * null @ null.T  # the spectrum ends at 2
            values, vectors = linalg.eigh(parked, subset_by_index=(0, n_wanted - 1))
        else:
            guess = np.random.default_rng(0).standard_normal((size, block_size(n_wanted)))
            if start is not None:
                guess[:, :n_wanted] = start[:, -n_wanted:] * roots[:, None]
            values, vectors = _iterated(laplacian, roots, guess, null, n_wanted, tolerance)
    values = np.concatenate([np.zeros(count - n_wanted), np.maximum(values, 0)])
    return values, np.hstack([null[:, 1:], vectors]) / roots[:, None]


def _null_vectors(roots: Array, labels: Array, at_most: int) -> Array:
    """Orthonormal: the constant, then contrasts that set the largest components apart."""
    largest = np.argsort(-np.bincount(labels), kind="stable")[:at_most]
    indicators = np.column_stack([np.ones(len(labels)), labels[:, None] == largest[:-1]])
    return np.linalg.qr(indicators * roots[:, None])[0]


def _iterated(
    laplacian: Matrix, roots: Array, guess: Array, null: Array, count: int, tolerance: float
) -> tuple[Array, Array]:
    shifted = (laplacian + SHIFT * sparse.eye_array(len(roots))).tocsr()
    solve = multigrid_solver(shifted, roots)
    pairs = lowest_eigenpairs(
        laplacian, None, solve, guess, null, count, tolerance, _MULTIGRID_STEPS
    )
    if pairs.error > tolerance:
        # Multigrid misses many weakly linked clumps; such graphs tend to factor cheaply.
        if _factor_cost(shifted) < _FACTOR_OPERATIONS:
            solve = cholesky_solver(shifted)
        pairs = lowest_eigenpairs(laplacian, None, solve, pairs.vectors, null, count, tolerance)
    warn_unless_converged(pairs, tolerance, "Raise n_neighbors, or change n_components.")
    return pairs.values[:count], pairs.vectors[:, :count]


def _factor_cost(matrix: Matrix) -> float:
    """Operations for a Cholesky factor within the envelope of a bandwidth-reducing order."""
    position = np.argsort(csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    reach = position[entry_rows(matrix)] - position[matrix.indices]
    return float(np.square(np.maximum.reduceat(reach, matrix.indptr[:-1]), dtype=float).sum())
