"""Carrying the small problem's answer on to the eigenvectors of the whole graph."""

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix
from .._core.runner import Runner
from .._core.threaded import Threaded, fast_dtype
from .cholesky import factors_cheaply
from .exact import CoarseSpace, Eigenproblem, graph_eigenvectors
from .iteration import WIDE_BLOCK, block_size, whole_lanes
from .merging import merged_groups, merged_matrix
from .small import coarse_modes
from .sums import Features, Sums

# The coarse problem seeks up to this many eigenvectors beyond those wanted. More would find more
# small groups, and cost time.
_MOST_EXTRA = 14
# An edge is faint if it has under this share of the degree at both of its ends. No kernel could
# show such an edge.
_FAINT = 1e-4
# The coarse problem has one function for this many rows, within the two bounds below. A larger
# problem saves steps of the polish, but its factor costs the cube of its size.
_ROWS_PER_FUNCTION = 32
_FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 256, 800


def _coarse_space(Z: Matrix, problem: Eigenproblem, run: Runner) -> CoarseSpace:
    """Brand's small problem by Cholesky, for a basis that sums to one. Many kernels are merged."""
    count, degrees = problem.count, problem.degrees
    sums = Sums.of(Features.of(Z), problem.weights, None, run)
    n_columns, stiffness, mass = block_size(count), sums.laplacian, sums.mass
    size = int(np.clip(Z.shape[0] // _ROWS_PER_FUNCTION, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS))
    size = max(size, 4 * n_columns)
    groups = np.arange(Z.shape[1])
    if Z.shape[1] > size and not factors_cheaply(stiffness):
        # Merging raises a small group's eigenvalue. So more modes are found, to include its own.
        n_columns = max(whole_lanes(count + 2 + min(count + 2, _MOST_EXTRA)), n_columns, WIDE_BLOCK)
        groups = merged_groups(mass - stiffness, size)

    def on_vertices() -> Threaded:
        merged = sparse.csr_array((Z.data, groups.astype(np.int32)[Z.indices], Z.indptr), Z.shape)
        scales = np.sqrt(degrees), np.ones(groups.max() + 1)
        return Threaded.scaled(merged, *scales, run, fast_dtype(len(degrees)))

    with run.meanwhile(on_vertices) as features:  # the factor must stay with this thread
        left, right = (merged_matrix(side, groups) for side in (stiffness, mass))
        values, modes, solve = coarse_modes(left, Threaded.of(right, run), count, n_columns)
        return CoarseSpace(features(), solve, values, modes)


def polish(
    Z: Matrix, problem: Eigenproblem, run: Runner, *, tolerance: float, is_bridged: bool
) -> tuple[Array, Array]:
    """The graph's lowest eigenpairs, and a few spares.

    The small problem on Z gives the first guess, and its Cholesky factor then serves to correct it.
    """
    if Z.shape[1] < 2 * block_size(problem.count):  # too few kernels to guess so many vectors
        return graph_eigenvectors(problem, run, tolerance=tolerance / 4)
    coarse = _coarse_space(Z, problem, run)
    if not is_bridged and not _has_faint_edges(problem.weights, problem.degrees):
        return graph_eigenvectors(problem, run, tolerance=tolerance, start=coarse)
    # A few rows that hang from the rest by faint edges have a low eigenvector, which the kernels
    # may miss. The multigrid follows the edges themselves, and its random spare columns find such a
    # vector.
    start = coarse.features @ coarse.modes[:, : problem.count] / np.sqrt(problem.degrees)[:, None]
    return graph_eigenvectors(problem, run, tolerance=tolerance / 4, start=start)


def _has_faint_edges(weights: Matrix, degrees: Array) -> bool:
    """Whether any edge is next to nothing for both of its ends."""
    light = np.flatnonzero(weights.data < _FAINT * degrees.max())
    tails = np.searchsorted(weights.indptr, light, side="right") - 1
    smaller = np.minimum(degrees[tails], degrees[weights.indices[light]])
    return bool((weights.data[light] < _FAINT * smaller).any())
