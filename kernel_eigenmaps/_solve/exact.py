"""The eigenvectors of the whole graph: (D - W) y = μ D y."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from .._core.arrays import Array, Matrix, entry_rows, scale_rows
from .._core.errors import require_memory
from .._core.runner import Runner
from .cholesky import Solver, cholesky_solver, rescaled
from .iteration import MAX_STEPS, SHIFT, block_size, lowest_eigenpairs, warn_unless_converged
from .multigrid import multigrid_solver, two_level_cycle
from .threaded import SINGLE_ABOVE, IdentityMinus, Threaded

_DENSE_UP_TO = 500
_SINGLE_EIGENVALUE = 2e-5
_COARSE_STEPS = 20
_MULTIGRID_STEPS = 80
# Together these damp the Laplacian's spectrum from 0.3 to 1.7, and amplify none up to its end at 2.
_CHEBYSHEV_STEPS = (0.67, 1.92)
_FACTOR_OPERATIONS = 1e12


@dataclass(frozen=True)
class CoarseSpace:
    """A small problem that is already factored, to serve the solver in place of a multigrid."""

    features: Matrix  # Z by rows
    solve: Solver  # with Z(D - W)Zᵀ
    lowest: float  # its lowest eigenvalue after the constant's


def graph_eigenvectors(
    weights: Matrix,
    labels: Array,
    count: int,
    run: Runner,
    tolerance: float = 1e-6,
    start: Array | None = None,
    coarse: CoarseSpace | None = None,
    with_spares: bool = False,
) -> tuple[Array, Array]:
    """The ``count`` lowest eigenpairs after the constant, for a graph with no zero degree.

    ``labels`` names each vertex's component; c components give c - 1 zeros by construction.
    ``start`` holds guesses, lowest first. ``with_spares`` adds the next few pairs, which the
    solver carries along and has not waited for.
    """
    roots = np.sqrt(weights.sum(axis=1))
    null = _null_vectors(roots, labels, count + 1)
    size, n_zeros = len(roots), null.shape[1] - 1
    n_wanted = count - n_zeros
    values, vectors = np.zeros(0), null[:, :0]
    if n_wanted:
        n_columns = min(block_size(n_wanted), size - 1 - n_zeros)
        require_memory(
            8 * 12 * size * n_columns,
            f"Solving for {count:,} eigenvectors of {size:,} rows",
            "Lower n_components.",
        )
        adjacency = rescaled(weights, 1 / roots)  # the Laplacian is I minus this
        if size <= max(_DENSE_UP_TO, 5 * n_columns):
            # The null vectors are parked above the spectrum, which ends at 2.
            parked = np.eye(size) - adjacency.toarray() + 4 * null @ null.T
            values, vectors = linalg.eigh(parked, subset_by_index=(0, n_columns - 1))
        else:
            guess = np.empty((size, 0)) if start is None else start[:, n_zeros:] * roots[:, None]
            missing = size, max(n_columns - guess.shape[1], 0)
            guess = np.hstack([guess, np.random.default_rng(0).standard_normal(missing)])
            values, vectors = _iterated(
                adjacency, roots, coarse, guess, null, n_wanted, tolerance, run
            )
    kept = slice(None if with_spares else n_wanted)
    values = np.concatenate([np.zeros(n_zeros), np.maximum(values[kept], 0)])
    return values, np.hstack([null[:, 1:], vectors[:, kept]]) / roots[:, None]


def _null_vectors(roots: Array, labels: Array, at_most: int) -> Array:
    """Orthonormal: the constant, then contrasts that set the largest components apart."""
    largest = np.argsort(-np.bincount(labels), kind="stable")[:at_most]
    indicators = np.column_stack([np.ones(len(labels)), labels[:, None] == largest[:-1]])
    return np.linalg.qr(indicators * roots[:, None])[0]


def _iterated(
    adjacency: Matrix,
    roots: Array,
    coarse: CoarseSpace | None,
    guess: Array,
    null: Array,
    count: int,
    tolerance: float,
    run: Runner,
) -> tuple[Array, Array]:
    for attempt in _attempts(adjacency, roots, coarse, run):
        dtype = attempt.laplacian.dtype
        if guess.shape[1] > block_size(count):
            guess = _sifted(attempt.laplacian, guess.astype(dtype), null.astype(dtype), count)
        pairs = lowest_eigenpairs(
            attempt.laplacian,
            None,
            attempt.precondition,
            guess.astype(dtype, copy=False),
            null.astype(dtype),
            count,
            tolerance,
            attempt.max_steps,
        )
        if pairs.error <= tolerance and len(pairs.values) >= count:
            break
        missing = len(roots), guess.shape[1] - len(pairs.values)
        guess = np.hstack([pairs.vectors, np.random.default_rng(1).standard_normal(missing)])
    warn_unless_converged(pairs, tolerance, "Raise n_neighbors, or change n_components.")
    return pairs.values, pairs.vectors


def _sifted(laplacian: Threaded, guess: Array, null: Array, count: int) -> Array:
    """The best block within more guesses than it has room for, once those are smoothed."""
    for step in _CHEBYSHEV_STEPS:
        change = laplacian @ guess
        change *= step
        guess -= change
    ritz = lowest_eigenpairs(laplacian, None, np.copy, guess, null, count, 1.0, max_steps=0)
    return np.ascontiguousarray(ritz.vectors[:, : block_size(count)])


class _Attempt(NamedTuple):
    laplacian: Threaded
    precondition: Solver
    max_steps: int


def _attempts(
    adjacency: Matrix, roots: Array, coarse: CoarseSpace | None, run: Runner
) -> Iterator[_Attempt]:
    """Ways to solve, cheapest first. Each is built only if the one before has failed."""
    double = IdentityMinus(adjacency, run)
    if coarse is not None:
        # float32 halves the traffic to memory. It always does for an approximate inverse, and
        # for the vectors themselves unless the eigenvalues would be lost in its rounding.
        loops = adjacency.diagonal()
        is_single = len(roots) > SINGLE_ABOVE and loops.max() < 0.99
        rough = IdentityMinus(adjacency, run, np.float32) if is_single else double
        prolong = Threaded(scale_rows(coarse.features, roots), run, rough.dtype)
        diagonal = np.maximum(1 - loops, SHIFT)[:, None].astype(rough.dtype) if loops.any() else 1
        steps = [step / diagonal for step in _CHEBYSHEV_STEPS]
        cycle = two_level_cycle(rough, steps, prolong, coarse.solve)
        yield _Attempt(
            rough if coarse.lowest > _SINGLE_EIGENVALUE else double,
            lambda rhs: cycle(rhs.astype(rough.dtype, copy=False)).astype(rhs.dtype, copy=False),
            _COARSE_STEPS,
        )
    shifted = (1 + SHIFT) * sparse.eye_array(len(roots), format="csr") - adjacency
    solve = multigrid_solver(shifted, roots, run)
    yield _Attempt(double, solve, _MULTIGRID_STEPS)
    # Multigrid misses many weakly linked clumps; such graphs tend to factor cheaply.
    if _factor_cost(shifted) < _FACTOR_OPERATIONS:
        solve = cholesky_solver(shifted)
    yield _Attempt(double, solve, MAX_STEPS)


def _factor_cost(matrix: Matrix) -> float:
    """Operations for a Cholesky factor within the envelope of a bandwidth-reducing order."""
    position = np.argsort(csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    reach = position[entry_rows(matrix)] - position[matrix.indices]
    return float(np.square(np.maximum.reduceat(reach, matrix.indptr[:-1]), dtype=float).sum())
