"""The small problem (Z(D - W)Zᵀ + P) v = μ (ZDZᵀ + P) v, by Cholesky."""

import numpy as np
from scipy import linalg, sparse

from .._core.arrays import TINY, Array, Matrix, dense
from .._core.runner import Runner
from .._core.threaded import Threaded
from .cholesky import (
    TOLERANCE,
    Solver,
    cholesky_solver,
    pivoted_cholesky,
    plus_diagonal,
    rescaled,
    unit_scales,
)
from .iteration import SHIFT, block_size, lowest_eigenpairs, warn_unless_converged, whitener
from .sums import Sums

_DENSE_UP_TO = 600  # for at most this many functions, LAPACK is as quick as an iteration
_ITERATION_TOLERANCE = 1e-6  # so tight that the answer equals the direct one for any purpose
_INVERSE_STEPS = 10  # the most steps for a first guess, which the polish will correct anyway
# The guess has settled once a step leaves the last wanted eigenvalue above this share.
_SETTLED = 0.95
_ROUNDING = 1e-6  # an eigenvalue this near to 1 belongs to the ridge


def lowest_modes(
    sums: Sums, count: int, constant: Array | None, dense_up_to: int = _DENSE_UP_TO
) -> tuple[Array, Array]:
    """The lowest eigenvalues and their vectors (J, count); fewer if the basis has fewer.

    The vector ``constant``, if given, is excluded by construction: on a disconnected graph
    an eigensolver would return any mixture of it with the other null vectors.
    """
    mass = plus_diagonal(sums.mass, sums.ridge)
    scales = unit_scales(mass)
    mass = rescaled(mass, scales)
    stiffness = rescaled(plus_diagonal(sums.laplacian, sums.ridge), scales)
    excluded = np.zeros((len(scales), 0))
    if constant is not None:
        excluded = (constant / np.where(scales > 0, scales, np.inf))[:, None]
        excluded /= np.sqrt(np.abs(excluded.T @ (mass @ excluded)).clip(TINY))
    if sparse.issparse(mass) and len(scales) > max(dense_up_to, 10 * count):
        values, vectors = _iterated(stiffness, mass, excluded, count)
    else:
        stiffness, mass = dense(stiffness), dense(mass)
        values, vectors = _direct(stiffness, mass, excluded, count)
        if sums.ridge.any() and values.max(initial=0) > 1 - _ROUNDING:
            # A slope that changes no row's image is held only by the ridge, and has μ = 1. In a
            # tiny graph such false modes come before true ones, whose μ reaches 2. So they are left
            # out.
            values, vectors = _direct(stiffness, mass, excluded, len(scales))
            felt = np.flatnonzero((sums.ridge * scales**2) @ vectors**2 < 1 - _ROUNDING)[:count]
            values, vectors = values[felt], vectors[:, felt]
    return np.maximum(values, 0), vectors * scales[:, None]


def constant_in_span(sums: Sums) -> Array | None:
    """The v with vᵀz = 1 on every row, if there is one."""
    mass = plus_diagonal(sums.mass, sums.ridge)
    solve, moments = cholesky_solver(mass), sums.moments[:, None]
    vector = solve(moments)
    vector += solve(moments - mass @ vector)  # undoes the factor's damping
    unexplained = sums.volume - (2 * moments - mass @ vector).T @ vector
    return vector[:, 0] if unexplained.item() < TOLERANCE * sums.volume else None


def _direct(stiffness: Array, mass: Array, excluded: Array, count: int) -> tuple[Array, Array]:
    factor, kept = pivoted_cholesky(mass)
    count = min(count, len(kept) - excluded.shape[1])
    vectors = np.zeros((len(mass), max(count, 0)))
    if count <= 0:
        return np.zeros(0), vectors

    def whiten(matrix: Array) -> Array:
        return np.asarray(linalg.solve_triangular(factor, matrix, trans="T", check_finite=False))

    reduced = whiten(whiten(stiffness[np.ix_(kept, kept)]).T)
    if excluded.shape[1]:
        # Project the excluded vector out, and give it the eigenvalue 4. That is above the spectrum,
        # which ends at 2.
        direction = whiten((mass @ excluded)[kept])
        direction /= np.linalg.norm(direction)
        reduced -= direction @ (direction.T @ reduced)
        reduced -= (reduced @ direction - 4 * direction) @ direction.T
    values, rotation = linalg.eigh((reduced + reduced.T) / 2, subset_by_index=(0, count - 1))
    vectors[kept] = linalg.solve_triangular(factor, rotation, check_finite=False)
    return values, vectors


def _padded_solver(stiffness: Matrix, sizes: Array) -> Solver:
    """Factor a singular left side, made definite in proportion to the functions' ``sizes``."""
    # Each function is padded at least as much as an average one. So a kernel that hardly touches
    # any row is damped, and not magnified.
    padding = TOLERANCE * np.maximum(sizes, sizes.mean()) + SHIFT * sizes
    return cholesky_solver(plus_diagonal(stiffness, padding))


def _iterated(stiffness: Matrix, mass: Matrix, excluded: Array, count: int) -> tuple[Array, Array]:
    """Factor the shifted left side, and iterate with it for the few vectors wanted.

    There is no pivoting to drop dependent rows. Instead the tolerance goes on both diagonals,
    which gives their directions μ = 1 where rounding could have given them any value.
    """
    padding = np.full(mass.shape[0], TOLERANCE)
    left, right = plus_diagonal(stiffness, padding), plus_diagonal(mass, padding)
    solve = _padded_solver(stiffness, np.ones(len(padding)))
    start = np.random.default_rng(0).standard_normal((mass.shape[0], block_size(count) + 2))
    left, right = (
        Threaded.of(side, Runner(1)) for side in (left, right)
    )  # BLAS has the other cores
    pairs = lowest_eigenpairs(left, right, solve, start, excluded, count, _ITERATION_TOLERANCE)
    warn_unless_converged(pairs, _ITERATION_TOLERANCE, "Lower n_kernels or raise ridge.")
    vectors = pairs.vectors[:, :count]
    energies, sizes = (np.einsum("ij,ij->j", vectors, side @ vectors) for side in (stiffness, mass))
    real = np.flatnonzero(sizes > 0.5)  # the others owe their size to the padding
    order = real[np.argsort(energies[real] / sizes[real], kind="stable")]
    return energies[order] / sizes[order], vectors[:, order]


def coarse_modes(
    stiffness: Matrix, mass: Threaded, count: int, n_columns: int
) -> tuple[Array, Array, Solver]:
    """Near the lowest eigenpairs of a basis that sums to one, and the solver that found them.

    This is inverse iteration on a block. The solver leaves out the constant.
    """
    moments = mass @ np.ones((stiffness.shape[0], 1))
    factored = _padded_solver(stiffness, moments[:, 0])

    def solve(rhs: Array) -> Array:
        return factored(rhs - moments * (rhs.sum(axis=0, dtype=float) / moments.sum()))

    weighed = mass @ np.random.default_rng(0).standard_normal((len(moments), n_columns))
    last = np.inf
    for _ in range(_INVERSE_STEPS):
        vectors = solve(weighed)
        vectors -= moments.T @ vectors / moments.sum()
        energies, weighed = vectors.T @ weighed, mass @ vectors
        unit = whitener(energies, vectors)
        sizes, rotation = np.linalg.eigh(-(unit.T @ (vectors.T @ weighed) @ unit))
        values, rotation = 1 / np.maximum(-sizes, TINY), unit @ rotation
        weighed = weighed @ rotation
        last, before = values[:count].max(), last
        if last > _SETTLED * before:
            break
    return values, vectors @ (rotation * np.sqrt(values)), solve
