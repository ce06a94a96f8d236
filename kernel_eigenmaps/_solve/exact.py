"""The eigenvectors of the whole graph: (D - W) y = μ D y."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial, reduce
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy import linalg
from scipy.sparse import csgraph

from .._core.arrays import Array, Matrix, entry_rows
from .._core.errors import require_memory
from .._core.runner import Runner
from .._core.threaded import Threaded, fast_dtype
from .cholesky import Solver, cholesky_solver, plus_diagonal
from .iteration import MAX_STEPS, SHIFT, block_size, lowest_eigenpairs, warn_unless_converged
from .multigrid import multigrid_solver, two_level_cycle

_DENSE_UP_TO = 500  # for at most this many rows, LAPACK is as quick as an iteration
_SINGLE_EIGENVALUE = 5e-8  # a lower eigenvalue than this is lost in the rounding of float32
# The filter on the first guess: its passes over the graph, and the lowest eigenvalue that it damps.
_FILTER_DEGREE, _FILTER_FROM = 8, 0.15
# The sizes of the two smoothing steps. Together they damp the Laplacian's spectrum from 0.3 to 1.7,
# and amplify no part of it up to its end at 2.
_CHEBYSHEV_STEPS = (0.67, 1.92)
_FACTOR_OPERATIONS = 1e12  # about a minute's work; a Cholesky factor that needs more is not tried
_BYTES_PER_EDGE = 64  # the memory that building a multigrid takes for each edge
# If over this share of all pairs are edges, a dense factor takes less memory than a multigrid.
_FULL_SHARE = 8 / _BYTES_PER_EDGE

Laplacians: TypeAlias = Callable[[Any], Threaded]  # gives the graph's Laplacian in any dtype


@dataclass(frozen=True)
class StepLimits:
    """The steps for which each preconditioner is tried. Later ones are surer, but cost more."""

    coarse: int = 20
    multigrid: int = 80
    factor: int = MAX_STEPS


@dataclass(frozen=True)
class Eigenproblem:
    """The ``count`` lowest eigenpairs after the constant, of a graph with no zero degree."""

    weights: Matrix
    degrees: Array
    components: Array  # each vertex's component; c of them give c - 1 zero eigenvalues
    count: int
    limits: StepLimits


@dataclass(frozen=True)
class CoarseSpace:
    """A small problem that is already factored, to serve the solver in place of a multigrid."""

    features: Threaded  # D^(1/2) Z by rows
    solve: Solver  # solves a system whose matrix is Z(D - W)Zᵀ
    values: Array  # its lowest eigenvalues after the constant's
    modes: Array  # their eigenvectors, which are the first guess


def graph_eigenvectors(
    problem: Eigenproblem,
    run: Runner,
    *,
    tolerance: float = 1e-6,
    start: Array | CoarseSpace | None = None,
) -> tuple[Array, Array]:
    """The eigenvalues, and the eigenvectors by columns. ``start`` holds guesses, lowest first.

    After the wanted pairs come a few spares, which the solver has not waited for.
    """
    weights, degrees, limits = problem.weights, problem.degrees, problem.limits
    roots = np.sqrt(degrees)
    null = _null_vectors(roots, problem.components, problem.count + 1)
    size, n_zeros = len(roots), null.shape[1] - 1
    n_wanted = problem.count - n_zeros
    values, vectors = np.zeros(0), null[:, :0]
    if n_wanted:
        n_columns = min(block_size(n_wanted), size - 1 - n_zeros)
        require_solver_memory(size, n_wanted, weights.nnz)
        if size <= max(_DENSE_UP_TO, 5 * n_columns):
            # The null vectors get the eigenvalue 4, which is above all the others.
            parked = np.eye(size) - weights.toarray() / roots / roots[:, None] + 4 * null @ null.T
            values, vectors = linalg.eigh(parked, subset_by_index=(0, n_columns - 1))
        elif _is_nearly_full(weights):
            attempts = iter([_dense_attempt(weights, roots, limits, run)])
            guess = _filled_up(null[:, :0], n_columns, seed=0)
            values, vectors = _iterated(attempts, guess, null, n_wanted, tolerance, run)
        else:
            laplacian = cache(lambda dtype: Threaded.laplacian(weights, degrees, run, dtype))
            attempts = _general_attempts(laplacian, roots, limits, run)
            if isinstance(start, CoarseSpace):
                self_shares = weights.diagonal() / degrees
                first = _coarse_attempt(laplacian, self_shares, start, limits)
                attempts = chain([first], attempts)
                guess = _smoothed_guess(laplacian(first.laplacian.dtype), start, n_zeros)
            else:
                guess = null[:, :0] if start is None else start[:, n_zeros:] * roots[:, None]
            guess = _filled_up(guess, n_columns, seed=0)
            values, vectors = _iterated(attempts, guess, null, n_wanted, tolerance, run)
    values = np.concatenate([np.zeros(n_zeros), np.maximum(values, 0)])
    vectors = np.hstack([null[:, 1:], vectors]) if n_zeros else vectors
    return values, vectors / roots[:, None]


def require_solver_memory(size: int, count: int, n_edges: int = 0) -> None:
    """Refuse what `graph_eigenvectors` could not hold, beside the graph."""
    n_columns = min(block_size(count), size)
    by_edges = min(8 * size**2, _BYTES_PER_EDGE * n_edges)
    by_vectors = 8 * (12 * size + 50 * n_columns) * n_columns
    require_memory(
        8 * 4 * size**2 if size <= 5 * n_columns else by_vectors + by_edges,
        f"Solving for {count:,} eigenvectors of {size:,} rows",
        "Lower n_components" + (", or the number of edges." if by_edges > by_vectors else "."),
    )


def _is_nearly_full(weights: Matrix) -> bool:
    """Whether a dense factor takes less memory than a multigrid would."""
    return bool(weights.nnz > _FULL_SHARE * weights.shape[0] ** 2)


def _smoothed_guess(laplacian: Threaded, coarse: CoarseSpace, n_zeros: int) -> Array:
    """The first guess: the small problem's answer, with higher modes damped by a Chebyshev filter.

    That does as much as a step of the iteration would, for a third of its cost.
    """

    def smoothed(vectors: Array, root: float) -> Array:
        return laplacian.times(vectors, scales=-1 / root, plus=vectors)

    low = float(np.clip(coarse.values[-1], _FILTER_FROM, 1))
    roots = low + (2 - low) * (1 + chebpts1(_FILTER_DEGREE)) / 2
    guess = (coarse.features @ coarse.modes[:, n_zeros:]).astype(laplacian.dtype, copy=False)
    return reduce(smoothed, roots[::-1].tolist(), guess)


def _filled_up(guess: Array, n_columns: int, seed: int) -> Array:
    missing = len(guess), n_columns - guess.shape[1]
    if missing[1] <= 0:
        return guess
    return np.hstack([guess, np.random.default_rng(seed).standard_normal(missing)])


def _null_vectors(roots: Array, components: Array, at_most: int) -> Array:
    """Orthonormal: the constant, then contrasts that set the largest components apart."""
    if not components.any():
        return np.asarray(roots / np.linalg.norm(roots))[:, None]
    largest = np.argsort(-np.bincount(components), kind="stable")[:at_most]
    indicators = np.column_stack([np.ones(len(components)), components[:, None] == largest[:-1]])
    return np.linalg.qr(indicators * roots[:, None])[0]


@dataclass(frozen=True)
class _UnscaledLaplacian:
    """I - D^(-1/2) W D^(-1/2), without a scaled copy of W."""

    weights: Threaded
    scales: Array
    dtype = np.dtype(np.float64)

    def __matmul__(self, vectors: Array) -> Array:
        return self.weights.times(vectors * self.scales[:, None], scales=-self.scales, plus=vectors)


class _Attempt(NamedTuple):
    laplacian: Threaded | _UnscaledLaplacian
    precondition: Solver
    max_steps: int


def _iterated(
    attempts: Iterator[_Attempt],
    guess: Array,
    null: Array,
    count: int,
    tolerance: float,
    run: Runner,
) -> tuple[Array, Array]:
    for laplacian, precondition, max_steps in attempts:
        guess, excluded = (part.astype(laplacian.dtype, copy=False) for part in (guess, null))
        pairs = lowest_eigenpairs(
            laplacian, None, precondition, guess, excluded, count, tolerance, max_steps, run
        )
        if pairs.error <= tolerance and len(pairs.values) >= count:
            break
        guess = _filled_up(pairs.vectors, block_size(count), seed=1)
    warn_unless_converged(pairs, tolerance, "Raise n_neighbors, or change n_components.")
    return pairs.values, pairs.vectors


def _coarse_attempt(
    laplacian: Laplacians, self_shares: Array, coarse: CoarseSpace, limits: StepLimits
) -> _Attempt:
    """``self_shares`` holds the share of each vertex's degree that is its self-edge."""
    # float32 halves the traffic to memory. It is accurate enough for the preconditioner. It is also
    # enough for the vectors themselves, unless the eigenvalues would be lost in its rounding.
    dtype = fast_dtype(len(self_shares)) if self_shares.max() < 0.99 else np.float64
    diagonal = np.maximum(1 - self_shares, SHIFT) if self_shares.any() else 1
    steps = [step / diagonal for step in _CHEBYSHEV_STEPS]
    exact = laplacian(dtype if coarse.values[0] > _SINGLE_EIGENVALUE else np.float64)
    cycle = two_level_cycle(exact.astype(dtype), steps, coarse.features.astype(dtype), coarse.solve)
    return _Attempt(exact, cycle, limits.coarse)


def _dense_attempt(weights: Matrix, roots: Array, limits: StepLimits, run: Runner) -> _Attempt:
    shifted = weights.toarray()
    shifted /= roots
    shifted /= -roots[:, None]
    shifted.flat[:: len(roots) + 1] += 1 + SHIFT
    factor = linalg.cho_factor(shifted.T, overwrite_a=True, check_finite=False)
    solve = partial(linalg.cho_solve, factor, check_finite=False)
    return _Attempt(_UnscaledLaplacian(Threaded.of(weights, run), 1 / roots), solve, limits.factor)


def _general_attempts(
    laplacian: Laplacians, roots: Array, limits: StepLimits, run: Runner
) -> Iterator[_Attempt]:
    """Ways to solve any graph, cheapest first. Each is built only if the one before has failed."""
    double = laplacian(np.float64)
    shifted = plus_diagonal(double.tocsr(), np.full(len(roots), SHIFT)).tocsr()
    solve = multigrid_solver(shifted, roots, run)
    yield _Attempt(double, solve, limits.multigrid)
    # Multigrid converges slowly on a graph of many weakly linked clumps. Such graphs tend to have a
    # cheap Cholesky factor.
    if _factor_cost(shifted) < _FACTOR_OPERATIONS:
        solve = cholesky_solver(shifted)
    yield _Attempt(double, solve, limits.factor)


def _factor_cost(matrix: Matrix) -> float:
    """Operations for a Cholesky factor within the envelope of a bandwidth-reducing order."""
    position = np.argsort(csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    reach = position[entry_rows(matrix)] - position[matrix.indices]
    return float(np.square(np.maximum.reduceat(reach, matrix.indptr[:-1]), dtype=float).sum())
