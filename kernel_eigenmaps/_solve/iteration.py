"""Preconditioned block iteration (LOBPCG, Knyazev 2001) for the lowest eigenpairs.

SciPy's ``lobpcg`` stops on an absolute residual of every column. Here the eigenvalues range
from 1e-9 to 1, so the test must be relative, and spare columns need not converge.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.arrays import TINY, Array, Matrix
from .._core.errors import warn
from .._core.runner import Runner
from .._core.threaded import combination, inner_products

SHIFT = 1e-9  # makes a Laplacian definite; eigenvalues below it all count as zero
MAX_STEPS = 300  # after this many steps the solver gives up, and warns
# New directions are orthogonalised only once if the tolerance is at least this, unless that pass
# removed over `_CANCELLED` times as much as it left.
_SINGLE_PASS_FROM = 5e-3
_CANCELLED = 100
_NOTICEABLE = 0.1  # a final error above this is warned of, however rough the tolerance is
# A relative gap between eigenvalues that is narrower than this asks for a smaller error, since the
# two vectors mix more easily.
_WIDE_GAP = 0.2
# A first guess can overrate a small group's eigenvalue several times, and so push its vector out of
# the block. So if the next eigenvalue is close to the last one wanted, the block keeps this many
# columns, among which such a vector can still come down.
WIDE_BLOCK = 16
_FALL_PER_ERROR = 2.0  # a spare eigenvalue may yet fall by this multiple of its vector's error
_USUAL_RATE, _SLOWEST_RATE = 0.4, 0.85  # the share of the error that is left after one step


class Eigenpairs(NamedTuple):
    values: Array
    vectors: Array
    # The worst wanted vector's relative error in the energy norm, before the last step.
    error: float


def block_size(n_wanted: int) -> int:
    """The columns to iterate on. The spare ones keep a close next eigenvalue from slowing it."""
    return whole_lanes(n_wanted + max(2, min(n_wanted // 2, 4), n_wanted // 4))


def whole_lanes(n_columns: int) -> int:
    """Round up to the width of the processor's vectors, since those columns cost nothing."""
    step = 4 if n_columns <= 4 else 8
    return -(-n_columns // step) * step


def lowest_eigenpairs(
    stiffness: Matrix,
    mass: Matrix | None,
    precondition: Callable[[Array], Array],
    start: Array,
    excluded: Array,
    n_wanted: int,
    tolerance: float,
    max_steps: int = MAX_STEPS,
    run: Runner | None = None,
) -> Eigenpairs:
    """Solve ``stiffness v = μ mass v``, orthogonally to the orthonormal columns ``excluded``.

    Returns a `block_size` of pairs or more, if ``start`` has so many independent columns in its
    precision. No mass means the identity.
    """

    def weigh(vectors: Array) -> Array:
        return vectors if mass is None else np.asarray(mass @ vectors)

    weighed_excluded = weigh(excluded)

    def orthonormal(new: Array, basis: list[Array]) -> Array:
        known = [excluded, *basis]
        for _ in range(2):
            overlaps = inner_products(known, weigh(new), run)
            new = combination(known, -overlaps, run, new)
            turn = whitener(inner_products([new], weigh(new), run), new)
            new = combination([new], turn, run)
            # A second pass removes the rounding of the first. That shows at a tight tolerance, or
            # if far more was taken out than is left: false low eigenvalues would then creep in.
            if (
                tolerance >= _SINGLE_PASS_FROM
                and np.abs(overlaps @ turn).max(initial=0) < _CANCELLED
            ):
                break
        return new

    def residuals_of(vectors: Array, values: Array) -> Array:
        images = stiffness @ vectors
        factors = np.vstack([np.diag(values), inner_products([excluded], images, run)])
        return combination([weigh(vectors), weighed_excluded], -factors, run, images)

    # The basis holds the Ritz vectors, then the directions in which they last moved.
    basis: list[Array] = []
    projected, new = np.zeros((0, 0)), orthonormal(start, basis)
    size, error, remaining = min(new.shape[1], block_size(n_wanted)), np.inf, np.inf
    for step in itertools.count():
        spanning, n_old = [*basis, new], len(projected)
        border = inner_products(spanning, stiffness @ new, run)
        projected = np.hstack([np.vstack([projected, border[:n_old].T]), border])
        values, rotation = np.linalg.eigh(projected)
        if not step and (_gaps(values, n_wanted)[:1] < _WIDE_GAP).any():
            size = max(size, min(len(values), WIDE_BLOCK))
        values, kept = values[:size], rotation[:, :size]
        vectors = combination(spanning, kept, run)
        if remaining <= tolerance or step == max_steps:
            break
        basis = [vectors]
        if step:
            others = rotation[:, size:]
            moves = others @ np.linalg.svd(others[:size], full_matrices=False)[2].T
            basis.append(combination(spanning, moves, run))
            kept = np.hstack([kept, moves])
        projected = kept.T @ projected @ kept
        del spanning  # before the preconditioner takes as much again

        residuals = residuals_of(vectors, values)
        corrections = precondition(residuals).astype(residuals.dtype, copy=False)
        energies = np.abs(inner_products([residuals], corrections, run).diagonal())
        errors = np.sqrt(energies / np.maximum(values, SHIFT))
        error, before = _worst_error(errors, values, n_wanted), error
        # A poor preconditioner underrates the error, and shows itself by slow progress.
        rate = error / max(before, TINY) if step else _USUAL_RATE
        remaining = error / (1 - min(rate, _SLOWEST_RATE))
        moving = errors > tolerance / 10
        new = orthonormal(corrections if moving.all() else corrections.compress(moving, 1), basis)
    return Eigenpairs(values, vectors, error)


def _gaps(values: Array, n_wanted: int) -> Array:
    """By what share each spare eigenvalue would have to fall to reach the last one wanted."""
    last = values[:n_wanted].max(initial=SHIFT)
    return np.asarray(1 - last / np.maximum(values[n_wanted:], SHIFT))


def _worst_error(errors: Array, values: Array, n_wanted: int) -> float:
    """The largest error among the vectors that are wanted, or may yet turn out to be.

    The closer the next eigenvalue, the smaller an error that mixes its vector with a wanted one.
    """
    gaps, spare_errors = _gaps(values, n_wanted), errors[n_wanted:]
    crowding = np.clip(gaps.min(initial=1) / _WIDE_GAP, 0.1, 1) ** -0.5
    may_overtake = gaps < _FALL_PER_ERROR * spare_errors
    rivals = spare_errors[may_overtake]
    return float(max(errors[:n_wanted].max(initial=0) * crowding, rivals.max(initial=0)))


def warn_unless_converged(pairs: Eigenpairs, tolerance: float, remedy: str) -> None:
    if not pairs.error <= max(tolerance, min(100 * tolerance, _NOTICEABLE)):
        warn(
            f"The eigensolver did not converge: it stopped at a relative error of "
            f"{pairs.error:.1e}, so the coordinates may be inaccurate. {remedy}",
            ConvergenceWarning,
        )


def whitener(gram: Array, columns: Array) -> Array:
    """The matrix that makes columns with this Gram matrix orthonormal, less dependent ones."""
    lengths = np.sqrt(np.maximum(gram.diagonal(), TINY))
    values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = values > (1e-12 if columns.dtype == np.float64 else 1e-4)
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None])
