"""Carrying the small problem's answer on to the eigenvectors of the whole graph."""

import numpy as np

from .._core.arrays import Array, Matrix, csr_from_rows, entry_rows, reduce_rows
from .._core.runner import Runner
from .cholesky import cholesky_solver, factors_cheaply, plus_diagonal
from .exact import CoarseSpace, graph_eigenvectors
from .iteration import block_size
from .small import rough_modes
from .sums import Features, Sums
from .variants import Readout

ROUGH = 0.08  # as near as a sample's graph is to another sample's, with room to spare
TIGHT = 1e-3  # far below what any basis can then reproduce
_MOST_EXTRA = 14
_FAINT = 1e-4
_STRONG = 0.1  # of a function's strongest coupling, which is mostly that to itself
_ROWS_PER_FUNCTION = 10
_FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 256, 1024


def rough_eigenvectors(
    Z: Matrix, sums: Sums, weights: Matrix, labels: Array, count: int, bridged: bool, run: Runner
) -> tuple[Array, Array]:
    """The graph's lowest eigenpairs and a few spares, by way of a basis that sums to one.

    The small problem gives the first guess, and its Cholesky factor then serves to correct it.
    """
    stiffness, mass = sums.laplacian, sums.mass
    size = int(np.clip(Z.shape[0] // _ROWS_PER_FUNCTION, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS))
    size = max(size, 4 * block_size(count))
    n_columns = block_size(count)
    if Z.shape[1] > size and not factors_cheaply(stiffness):
        # Merged kernels overrate a small group's eigenvalue, so look further up for it.
        n_columns += min(count + 2, _MOST_EXTRA)
        groups = _merged(mass - stiffness, size)
        Z, stiffness, mass = (
            Z @ groups,
            *(groups.T.tocsr() @ (side @ groups) for side in (stiffness, mass)),
        )
    pairs, solve = rough_modes(stiffness, mass, count, n_columns)
    if bridged or _has_faint_edges(weights):
        # A few rows that hang by a thread have a low eigenvector, which no kernel need show.
        # The multigrid follows the edges themselves, and its random spares find such a vector.
        start = Z @ pairs.vectors[:, :count]
        return graph_eigenvectors(weights, labels, count, run, ROUGH / 4, start, with_spares=True)
    coarse = CoarseSpace(Z, solve, float(pairs.values[0]))
    return graph_eigenvectors(weights, labels, count, run, ROUGH, Z @ pairs.vectors, coarse, True)


def _has_faint_edges(weights: Matrix) -> bool:
    """Whether any edge is next to nothing for both of its ends."""
    degrees = weights.sum(axis=1)
    light = np.flatnonzero(weights.data < _FAINT * degrees.max())
    tails = np.searchsorted(weights.indptr, light, side="right") - 1
    smaller = np.minimum(degrees[tails], degrees[weights.indices[light]])
    return bool((weights.data[light] < _FAINT * smaller).any())


def _merged(couplings: Matrix, size: int) -> Matrix:
    """Join each function after the first ``size`` to the one that ZWZᵀ couples it to most.

    A dense factor of them all would cost more than the steps that it saves. A weak coupling
    joins nothing, for it may be all that links a small group, whose eigenvector would be lost.
    """
    n_functions = couplings.shape[0]
    rows, columns, indptr = entry_rows(couplings), couplings.indices, couplings.indptr
    strong = couplings.data >= _STRONG * reduce_rows(np.maximum, couplings.data, indptr, 0)[rows]
    owners = np.arange(n_functions)
    settled = owners < size
    for _ in range(3):  # one that is coupled to none of them follows one that is
        offers = couplings.data * (strong & settled[columns] & ~settled[rows])
        best = (offers > 0) & (offers == reduce_rows(np.maximum, offers, indptr, 0)[rows])
        owners[rows[best]] = owners[columns[best]]
        settled[rows[best]] = True
    kept, groups = np.unique(owners, return_inverse=True)
    return csr_from_rows(np.ones(n_functions), groups, len(kept))


def least_squares(
    readout: Readout, targets: Array, features: Features, weights: Matrix, sums: Sums, run: Runner
) -> Readout:
    """The map of the same form as ``readout`` that is nearest to the targets, by degree."""
    if readout.divisor is not None:
        features = features.divided_by(readout.divisors(features, run))
        sums = Sums.of(features, weights, sums.ridge, run)
    weighted = targets * weights.sum(axis=1)[:, None]
    products = features.transposed_times(weighted, run)
    has_intercept = bool(readout.intercept.any())
    if has_intercept:
        sums, products = sums.with_constant(), np.vstack([products, weighted.sum(axis=0)])
    fitted = cholesky_solver(plus_diagonal(sums.mass, sums.ridge))(products)
    if has_intercept:
        return Readout.affine(fitted)
    return Readout.linear(fitted, readout.divisor)
