"""The one way to fit a kernel map.

    X ──► graph W ──┐
    │               ├──► ZWZᵀ and ZDZᵀ ──► Cholesky ──► G(x) = Vᵀz(x)
    └───► basis Z ──┘

Fits in memory, in batches and on Dask differ only in how they add up the two small matrices.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._basis import Basis, Inverse, Kernels, place_kernels
from .._core.arrays import Matrix
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap
from .._solve import Sums
from .options import KernelOptions
from .result import Fit
from .solving import solve_from_sums, solve_on_graph
from .summing import WholeGraph, sum_in_memory


def fit_kernel_map(
    rows: Rows,
    options: KernelOptions,
    add_up: Callable[[Basis], WholeGraph | Sums],
    rng: np.random.Generator,
    run: Runner,
    kernels: Kernels | None = None,
) -> Fit[KernelMap]:
    """Place kernels on ``rows`` unless some are given, sum the matrices, and solve.

    ``rows`` are all the data or a random sample of it. ``add_up`` builds the graph or graphs,
    and returns their sums in the basis: bare, or with the graph if there is just one.
    """
    if kernels is None:
        with run.stage("placing kernels"):
            kernels = place_kernels(rows, options.basis, options.solve.n_components, rng, run)
    basis = kernels.basis
    summed = add_up(basis)
    with run.stage("solving"):
        if isinstance(summed, WholeGraph):
            solution = solve_on_graph(basis, summed, options.solve, run)
        else:
            solution = solve_from_sums(basis, summed, rows, options.solve, run)
        inverse = Inverse.fit(basis, solution.readout, rows.data, rows.distinct, run)
    model = KernelMap(
        basis,
        solution.readout,
        inverse,
        kernels.novelty_radius,
        replace(options.basis, centers=None),
        options.graph,
        sums=summed if isinstance(summed, Sums) else None,
    )
    return Fit(model, solution.eigenvalues, solution.embedding, solution.residuals)


def fit_in_memory(
    rows: Rows, options: KernelOptions, streams: Streams, run: Runner, given: Matrix | None = None
) -> Fit[KernelMap]:
    """Fit on one graph of all the rows: their neighbour graph, or the ``given`` one."""

    def add_up(basis: Basis) -> WholeGraph:
        return sum_in_memory(basis, rows, options, streams.graph, run, given)

    return fit_kernel_map(rows, options, add_up, streams.map, run)
