"""Preconditioned block iteration (LOBPCG, Knyazev 2001) for the lowest eigenpairs.

SciPy's ``lobpcg`` stops on an absolute residual of every column. Here the eigenvalues range
from 1e-9 to 1, so the test must be relative, and spare columns need not converge.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.arrays import Array, Matrix
from .._core.errors import warn

SHIFT = 1e-9  # makes a Laplacian definite; eigenvalues below it all count as zero
MAX_STEPS = 300
_ROUGH = 1e-2
_WIDE_GAP = 0.2


class Eigenpairs(NamedTuple):
    values: Array
    vectors: Array
    error: float  # of the worst wanted vector before the last step, relative, in the energy norm


def block_size(n_wanted: int) -> int:
    """Spare columns keep a close next eigenvalue from slowing the last wanted one."""
    return n_wanted + max(2, min(n_wanted // 2, 4), n_wanted // 4)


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

    Returns as many pairs as ``start`` has independent columns, in its precision. No mass means
    the identity.
    """

    def weigh(vectors: Array) -> Array:
        return vectors if mass is None else np.asarray(mass @ vectors)

    weighed_excluded = weigh(excluded)
    # A second pass removes the rounding of the first, which only a tight tolerance would see.
    n_passes = 2 if tolerance < _ROUGH or mass is not None else 1

    def orthonormal(new: Array, basis: Array) -> Array:
        for _ in range(n_passes):
            new = new - np.dot(excluded, weighed_excluded.T @ new)
            if basis.shape[1]:
                new -= basis @ (basis.T @ weigh(new))
            new = new @ _whitener(new.T @ weigh(new))
        return new

    # The basis holds the Ritz vectors, then the directions in which they last moved.
    basis = images = start[:, :0]
    projected = np.zeros((0, 0))
    new = orthonormal(start, basis)
    size, error = new.shape[1], np.inf
    for step in itertools.count():
        new_images = stiffness @ new
        border = basis.T @ new_images
        projected = np.block([[projected, border], [border.T, new.T @ new_images]])
        values, rotation = np.linalg.eigh(projected)
        values, kept = values[:size], rotation[:, :size]
        if error <= tolerance or step == max_steps:
            break
        moves = np.linalg.svd(rotation[:size, size:], full_matrices=False)[2]
        kept = np.hstack([kept, rotation[:, size:] @ moves.T])
        projected = kept.T @ projected @ kept
        basis = _combined(basis, new, kept)
        images = _combined(images, new_images, kept)

        residuals = weigh(basis[:, :size]) @ np.diag(-values).astype(basis.dtype)
        residuals += images[:, :size]
        residuals -= np.dot(weighed_excluded, excluded.T @ residuals)
        corrections = precondition(residuals)
        energies = np.abs((residuals.T @ corrections).diagonal())
        errors = np.sqrt(energies / np.maximum(values, SHIFT))
        error = float(errors[:n_wanted].max(initial=0)) * _crowding(values, n_wanted)
        moving = errors > tolerance / 10
        new = orthonormal(corrections if moving.all() else corrections[:, moving], basis)
    return Eigenpairs(values, _combined(basis, new, kept), error)


def _crowding(values: Array, n_wanted: int) -> float:
    """The closer the next eigenvalue, the smaller an error that mixes its vector with ours."""
    if len(values) <= n_wanted:
        return 1.0
    gap = 1 - max(values[n_wanted - 1], SHIFT) / max(values[n_wanted], SHIFT)
    return float(np.clip(gap / _WIDE_GAP, 0.1, 1) ** -0.5)


def _combined(old: Array, new: Array, weights: Array) -> Array:
    """``[old, new] @ weights``, without joining the two."""
    weights = weights.astype(new.dtype)
    result = new @ weights[old.shape[1] :]
    if old.shape[1]:
        result += old @ weights[: old.shape[1]]
    return np.asarray(result)


def warn_unless_converged(pairs: Eigenpairs, tolerance: float, remedy: str) -> None:
    if not pairs.error <= 100 * tolerance:
        warn(
            f"The eigensolver did not converge: it stopped at a relative error of "
            f"{pairs.error:.1e}, so the coordinates may be inaccurate. {remedy}",
            ConvergenceWarning,
        )


def _whitener(gram: Array) -> Array:
    """The matrix that makes columns with this Gram matrix orthonormal, less dependent ones."""
    dtype, gram = gram.dtype, gram.astype(np.float64)
    lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-290))
    values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = values > (1e-12 if dtype == np.float64 else 1e-4)
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None], dtype)
