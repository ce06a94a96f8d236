"""The one way to fit a kernel map.

    X ──► graph W ──┐
    │               ├──► ZWZᵀ and ZDZᵀ ──► Cholesky ──► G(x) = Vᵀz(x)
    └───► basis Z ──┘

Fits in memory, in batches and on Dask differ only in how they add up the two small matrices.
"""

from dataclasses import replace

import numpy as np

from .._basis import Inverse, Kernels, Role, place_kernels
from .._core.arrays import Matrix, shortened
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap
from .._solve import Sums, require_solver_memory
from .options import KernelOptions
from .result import Fit
from .solving import solve_from_sums, solve_on_graph
from .summing import WholeGraph, graph_meanwhile, sum_in_memory

_LARGE = 2000  # basis functions, from which on the factor repays BLAS's threads


def fit_in_memory(
    rows: Rows, options: KernelOptions, streams: Streams, run: Runner, given: Matrix | None = None
) -> Fit[KernelMap]:
    """Fit on one graph of all the rows: their neighbour graph, or the ``given`` one."""
    require_solver_memory(len(rows.source), options.solve.n_components)
    role: Role = "polish" if options.polishes and options.solve.polish == "auto" else "solve"
    with graph_meanwhile(rows, options.graph, streams.graph, run, given) as graph:
        kernels = placed_kernels(rows, options, role, streams.map, run)
        summed = sum_in_memory(kernels, rows, graph(), options, run)
    return solved_map(kernels, summed, rows, options, run)


def placed_kernels(
    rows: Rows, options: KernelOptions, role: Role, rng: np.random.Generator, run: Runner
) -> Kernels:
    with run.stage("placing kernels"):
        return place_kernels(rows, options.basis, options.solve.n_components, role, rng, run)


def solved_map(
    kernels: Kernels, summed: WholeGraph | Sums, rows: Rows, options: KernelOptions, run: Runner
) -> Fit[KernelMap]:
    """From the sums in the basis: bare, or with the graph if there is just one.

    ``rows`` are all the data or a random sample of it.
    """
    with run.stage("solving", large_algebra=kernels.survey is None and kernels.basis.size > _LARGE):
        if isinstance(summed, WholeGraph):
            solution = solve_on_graph(kernels, summed, rows, options, run)
        else:
            solution = solve_from_sums(kernels.basis, summed, rows, options.solve, run)
        inverse = None
        if not solution.basis.is_pairwise:
            inverse = Inverse.fit(solution.basis, solution.readout, rows.data, rows.distinct, run)
            if kernels.survey is not None:
                inverse = replace(inverse, images=shortened(inverse.images))
    model = KernelMap(
        solution.basis,
        solution.readout,
        inverse,
        kernels.novelty_radius,
        replace(options.basis, centers=None),
        options.graph,
        sums=summed if isinstance(summed, Sums) else None,
        n_stray=kernels.n_stray,
    )
    components = summed.graph.pieces if isinstance(summed, WholeGraph) else None
    return Fit(model, solution.eigenvalues, solution.embedding, components, solution.residuals)
