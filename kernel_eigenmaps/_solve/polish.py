"""Carrying the small problem's answer on to the eigenvectors of the whole graph."""

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_from_rows, entry_rows, reduce_rows
from .._core.runner import Runner
from .._core.threaded import Threaded, rough_type
from .cholesky import Solver, cholesky_solver, factors_cheaply, plus_diagonal
from .exact import CoarseSpace, graph_eigenvectors
from .iteration import block_size, whole_lanes
from .small import rough_modes
from .sums import Features, Sums
from .variants import Readout

ROUGH = 0.08  # as near as a sample's graph is to another sample's, with room to spare
TIGHT = 1e-3  # far below what any basis can then reproduce
_MOST_EXTRA = 14
_FAINT = 1e-4
_STRONG = 0.1  # of a function's strongest coupling, which is mostly that to itself
_ROWS_PER_FUNCTION = 10
_FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 256, 800


def rough_eigenvectors(
    Z: Matrix,
    sums: Sums,
    weights: Matrix,
    degrees: Array,
    labels: Array,
    count: int,
    bridged: bool,
    run: Runner,
) -> tuple[Array, Array]:
    """The graph's lowest eigenpairs and a few spares, by way of a basis that sums to one.

    The small problem gives the first guess, and its Cholesky factor then serves to correct it.
    """
    n_columns, stiffness, mass = block_size(count), sums.laplacian, sums.mass
    size = int(np.clip(Z.shape[0] // _ROWS_PER_FUNCTION, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS))
    size = max(size, 4 * n_columns)
    groups = np.arange(Z.shape[1])
    if Z.shape[1] > size and not factors_cheaply(stiffness):
        # Merged kernels overrate a small group's eigenvalue, so look further up for it.
        n_columns = max(whole_lanes(count + 2 + min(count + 2, _MOST_EXTRA)), n_columns)
        groups = _merged(mass - stiffness, size)

    def small_problem() -> tuple[Array, Array, Solver]:
        left, right = (_merged_matrix(side, groups) for side in (stiffness, mass))
        return rough_modes(left, Threaded.of(right, run), count, n_columns)

    def on_vertices() -> tuple[Threaded, bool]:
        merged = sparse.csr_array((Z.data, groups.astype(np.int32)[Z.indices], Z.indptr), Z.shape)
        scales = np.sqrt(degrees), np.ones(groups.max() + 1)
        features = Threaded.scaled(merged, *scales, run, rough_type(len(degrees)))
        return features, bridged or _has_faint_edges(weights, degrees)

    (values, modes, solve), (features, is_faint) = run.together(small_problem, on_vertices)
    problem = weights, degrees, labels, count, run
    if is_faint:
        # A few rows that hang by a thread have a low eigenvector, which no kernel need show.
        # The multigrid follows the edges themselves, and its random spares find such a vector.
        start = features @ modes[:, :count] / np.sqrt(degrees)[:, None]
        return graph_eigenvectors(*problem, ROUGH / 4, start, with_spares=True)
    coarse = CoarseSpace(features, solve, values, modes)
    return graph_eigenvectors(*problem, ROUGH, coarse, with_spares=True)


def _has_faint_edges(weights: Matrix, degrees: Array) -> bool:
    """Whether any edge is next to nothing for both of its ends."""
    light = np.flatnonzero(weights.data < _FAINT * degrees.max())
    tails = np.searchsorted(weights.indptr, light, side="right") - 1
    smaller = np.minimum(degrees[tails], degrees[weights.indices[light]])
    return bool((weights.data[light] < _FAINT * smaller).any())


def _merged(couplings: Matrix, size: int) -> Array:
    """Join each function after the first ``size`` to the one that ZWZᵀ couples it to most.

    A dense factor of them all would cost more than the steps that it saves. A weak coupling
    joins nothing, for it may be all that links a small group, whose eigenvector would be lost.
    """
    n_functions = couplings.shape[0]
    rows = entry_rows(couplings)
    strongest = reduce_rows(np.maximum, couplings.data, couplings.indptr, 0)
    strong = np.flatnonzero(couplings.data >= _STRONG * strongest[rows])
    strong = strong[np.argsort(couplings.data[strong])]
    rows, columns = rows[strong], couplings.indices[strong]
    owners = np.arange(n_functions)
    settled = owners < size
    for _ in range(3):  # one that is coupled to none of them follows one that is
        offers = np.flatnonzero(settled[columns] & ~settled[rows])
        best = np.full(n_functions, -1)
        np.maximum.at(best, rows[offers], offers)
        best = best[best >= 0]
        owners[rows[best]], settled[rows[best]] = owners[columns[best]], True
    return np.unique(owners, return_inverse=True)[1]


def _merged_matrix(matrix: Matrix, groups: Array) -> Matrix:
    if groups.max() + 1 == len(groups):
        return matrix
    joining = csr_from_rows(np.ones(len(groups)), groups, groups.max() + 1).T.tocsr()
    columns = groups.astype(matrix.indices.dtype)[matrix.indices]
    return joining @ sparse.csr_array((matrix.data, columns, matrix.indptr), joining.shape[::-1])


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
