"""Preconditioned block iteration (LOBPCG, Knyazev 2001) for the lowest eigenpairs.

SciPy's ``lobpcg`` stops on an absolute residual of every column. Here the eigenvalues range
from 1e-9 to 1, so the test must be relative, and spare columns need not converge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.arrays import Array, Matrix
from .._core.errors import warn

SHIFT = 1e-9  # makes a Laplacian definite; eigenvalues below it all count as zero
MAX_STEPS = 300


class Eigenpairs(NamedTuple):
    values: Array
    vectors: Array
    error: float  # of the worst wanted vector, relative, in the energy norm


def block_size(n_wanted: int) -> int:
    """Spare columns keep a close next eigenvalue from slowing the last wanted one."""
    return n_wanted + max(2, n_wanted // 4)


def lowest_eigenpairs(
    stiffness: Matrix,
    mass: Matrix | None,
    precondition: Callable[[Array], Array],
    start: Array,
    excluded: Array,
    n_wanted: int,
    tolerance: float,
    max_steps: int = MAX_STEPS,
) -> Eigenpairs:
    """Solve ``stiffness v = μ mass v``, orthogonally to the orthonormal columns ``excluded``.

    Returns as many pairs as ``start`` has independent columns. No mass means the identity.
    """

    def weigh(vectors: Array) -> Array:
        return vectors if mass is None else np.asarray(mass @ vectors)

    weighed_excluded = weigh(excluded)

    def extend(basis: Array, new: Array) -> Array:
        for _ in range(2):  # the second pass removes the rounding of the first
            new = new - excluded @ (weighed_excluded.T @ new)
            new -= basis @ (basis.T @ weigh(new))
            new = new @ _whitener(new.T @ weigh(new))
        return new

    basis = extend(start[:, :0], start)
    images = stiffness @ basis
    size = basis.shape[1]
    for step in range(max_steps + 1):
        values, rotation = np.linalg.eigh(basis.T @ images)
        values, best = values[:size], rotation[:, :size]
        # Keep the Ritz vectors and the directions in which they have just moved.
        moves = np.linalg.svd(rotation[:size, size:], full_matrices=False)[2]
        kept = np.hstack([best, rotation[:, size:] @ moves.T])
        basis, images = basis @ kept, images @ kept
        residuals = images[:, :size] - weigh(basis[:, :size]) * values
        residuals -= weighed_excluded @ (excluded.T @ residuals)
        corrections = precondition(residuals)
        energies = np.abs(np.einsum("ij,ij->j", residuals, corrections))
        errors = np.sqrt(energies / np.maximum(values, SHIFT))
        error = float(errors[:n_wanted].max(initial=0))
        if error <= tolerance or step == max_steps:
            break
        corrections = extend(basis, corrections[:, errors > tolerance / 10])
        basis = np.hstack([basis, corrections])
        images = np.hstack([images, stiffness @ corrections])
    return Eigenpairs(values, basis[:, :size], error)


def warn_unless_converged(pairs: Eigenpairs, tolerance: float, remedy: str) -> None:
    if not pairs.error <= 100 * tolerance:
        warn(
            f"The eigensolver did not converge: it stopped at a relative error of "
            f"{pairs.error:.1e}, so the coordinates may be inaccurate. {remedy}",
            ConvergenceWarning,
        )


def _whitener(gram: Array) -> Array:
    """The matrix that makes columns with this Gram matrix orthonormal, less dependent ones."""
    lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-290))
    values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = values > 1e-12
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None])
