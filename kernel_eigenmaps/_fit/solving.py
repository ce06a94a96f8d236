"""From the two small matrices to the readout V, in the common scale and signs."""

from dataclasses import dataclass

import numpy as np

from .._basis import Basis, images_of
from .._core.arrays import Array
from .._core.errors import warn
from .._core.rows import Rows
from .._core.runner import Runner
from .._solve import (
    Features,
    Readout,
    Sums,
    independent_columns,
    polished,
    require_modes,
    residuals,
    signs,
    solve_sums,
    solve_variant,
    standardized,
)
from .options import SolveOptions
from .summing import WholeGraph

_UNCOVERED = 1e-6  # a total of unnormalised kernels, or a v₁ᵀz, that is as good as zero


@dataclass(frozen=True)
class Solution:
    eigenvalues: Array
    readout: Readout
    embedding: Array | None = None
    residuals: Array | None = None


def solve_on_graph(basis: Basis, whole: WholeGraph, options: SolveOptions, run: Runner) -> Solution:
    """With the graph at hand, the map can be polished and its coordinates chosen and judged."""
    graph, features, sums = whole.graph, whole.features, whole.sums
    choosing = options.coordinates == "independent" and options.n_components > 1
    count = 4 * options.n_components + 8 if choosing else options.n_components
    values, readout = solve_variant(
        features, graph.looped, sums, count, options.variant, basis.constant, run
    )
    _require_basis_modes(values, options.n_components, basis)
    if not basis.normalize:
        _warn_if_uncovered(basis, features, readout, run)
    if options.polish:
        readout = readout.select(slice(features.shape[0] - 1))
        values, readout = polished(readout, features, graph.looped, graph.labels, sums, run)
    if choosing:
        columns = independent_columns(readout.on(features, run), options.n_components)
        values, readout = values[columns], readout.select(columns)
    readout, embedding = standardized(readout, features, graph.degrees, run)
    return Solution(values, readout, embedding, residuals(embedding, graph.looped, run))


def solve_from_sums(
    basis: Basis, sums: Sums, sample: Rows, options: SolveOptions, run: Runner
) -> Solution:
    """Without the rows, the scale comes from the summed ZDZᵀ and the sign from the centres."""
    values, readout = solve_sums(sums, options.n_components, options.variant, basis.constant)
    _require_basis_modes(values, options.n_components, basis)
    V, b = readout.coefficients, readout.intercept
    squares = np.einsum("ij,ij->j", V, sums.mass @ V) + 2 * b * (sums.moments @ V)
    sizes = np.sqrt((squares / sums.volume + b**2).clip(1e-290))
    factors = signs(images_of(basis, readout, basis.anchors, run)) / sizes
    readout = readout.select(slice(None), factors)
    if not basis.normalize:
        features = Features.of(basis.matrix(sample.data, sample.spot_check, run))
        _warn_if_uncovered(basis, features, readout, run)
    return Solution(values, readout)


def _require_basis_modes(values: Array, n_components: int, basis: Basis) -> None:
    cause = f"the rank of the {basis.size} basis functions on these rows"
    require_modes(values, n_components, cause, "change n_kernels, local_dim or bandwidth")


def _warn_if_uncovered(basis: Basis, features: Features, readout: Readout, run: Runner) -> None:
    totals = Readout.linear(1.0 - basis.is_slope[:, None]).on(features, run)[:, 0]
    n_uncovered = np.sum(np.minimum(totals, readout.divisors(features, run)) < _UNCOVERED)
    if n_uncovered:
        warn(
            f"The kernels are too narrow: {n_uncovered} of {len(totals)} rows lie where they, or "
            f"the divisor v₁ᵀz, vanish or change sign. Raise bandwidth (now {basis.bandwidth:.3g}) "
            "or n_kernels, or set normalize_kernels=True."
        )
