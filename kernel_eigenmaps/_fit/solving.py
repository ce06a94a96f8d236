"""From the two small matrices to the readout V, in the common scale and signs."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._basis import Basis, Kernels, images_of
from .._core.arrays import Array, shortened
from .._core.errors import warn
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, joined_to_largest
from .._solve import (
    ROUGH,
    TIGHT,
    Features,
    Readout,
    Sums,
    graph_eigenvectors,
    independent_columns,
    least_squares,
    regress,
    require_modes,
    residuals,
    rough_eigenvectors,
    signs,
    solve_sums,
    solve_variant,
    standardized,
)
from .blend import with_best_blend
from .options import KernelOptions, SolveOptions
from .summing import WholeGraph, slope_penalty

_ROWS_PER_KERNEL = 60  # in the regression; more cost memory, and gain nothing
_POOR_COORDINATE = 0.7  # a residual at which half of the variance is lost
_POOR_MAP = 0.5  # the root mean square of all the residuals
_UNCOVERED = 1e-6  # a total of unnormalised kernels, or a v₁ᵀz, that is as good as zero


@dataclass(frozen=True)
class Solution:
    basis: Basis
    eigenvalues: Array
    readout: Readout
    embedding: Array | None = None
    residuals: Array | None = None


def solve_on_graph(
    kernels: Kernels, whole: WholeGraph, rows: Rows, options: KernelOptions, run: Runner
) -> Solution:
    """With the graph at hand, the map can be polished and its coordinates chosen and judged."""
    graph, basis, n_components = whole.graph, kernels.basis, options.solve.n_components
    choosing = options.solve.coordinates == "independent" and n_components > 1
    count = 4 * n_components + 8 if choosing else n_components
    # With more components than coordinates can tell apart, the largest are the ones told apart.
    labels = joined_to_largest(rows.points, rows.metric, graph.labels, count + 1, run)
    if kernels.survey is None:
        features = whole.features
        values, readout, exact = _solve_large_basis(basis, whole, labels, count, options, run)
    else:
        sketch, bridged = whole.features.stored, bool(graph.notice)
        exact = rough_eigenvectors(
            sketch, whole.sums, graph.looped, graph.degrees, labels, count, bridged, run
        )
        values, targets = exact[0][:count], exact[1][:, :count]
        basis, features, readout = _fit_lean_basis(kernels, targets, graph, rows, options, run)
    n_solved = min(len(values), len(exact[0]))
    if choosing:
        columns = independent_columns(readout.on(features, run), n_components)
        values, readout = values[columns], readout.select(columns)
    readout, embedding = standardized(readout, features, graph.degrees, run)
    if kernels.survey is not None:  # a rough polish leaves far fewer digits than even these
        readout = Readout.linear(shortened(readout.coefficients))
        embedding = readout.on(features, run)
    errors = residuals(embedding, *exact, n_solved, graph.degrees, graph.labels)
    if basis.normalize or not _warn_if_uncovered(basis, features, readout, run):
        _warn_if_poor(errors, basis, options, len(rows.distinct))
    return Solution(basis, values, readout, embedding, errors)


def _fit_lean_basis(
    kernels: Kernels, targets: Array, graph: Graph, rows: Rows, options: KernelOptions, run: Runner
) -> tuple[Basis, Features, Readout]:
    """The basis with its blend chosen, its Z, and the map that follows the targets."""
    basis, survey = kernels.basis, kernels.survey
    assert survey is not None
    if kernels.trial is not None:
        width_is_free = options.basis.bandwidth == "auto"
        basis = with_best_blend(
            basis, survey, kernels.trial, targets, graph.looped, width_is_free, run
        )
    sample = _regression_rows(survey.kernels[:, 0], basis.n_kernels)
    features = Features.of(survey[sample].features(basis, run))
    degrees, spacing = graph.degrees[sample], graph.spacing[sample]
    ridge = slope_penalty(basis, features, rows, degrees, spacing, options.solve.ridge, run)
    V = regress(features.stored, basis.local_dim + 1, targets[sample], degrees, ridge, run)
    if len(degrees) < len(targets):
        features = Features(
            partial(survey.evaluate, basis), (len(targets), basis.size), is_sparse=True
        )
    return basis, features, Readout.linear(V)


def _regression_rows(owners: Array, n_kernels: int) -> Array | slice:
    """Every so many rows, and all those of a kernel that this would leave with few."""
    step = len(owners) // (_ROWS_PER_KERNEL * n_kernels)
    if step < 2:
        return slice(None)
    chosen = (np.bincount(owners[::step], minlength=n_kernels) < _ROWS_PER_KERNEL // 10)[owners]
    chosen[::step] = True
    return np.flatnonzero(chosen)


def _solve_large_basis(
    basis: Basis, whole: WholeGraph, labels: Array, count: int, options: KernelOptions, run: Runner
) -> tuple[Array, Readout, tuple[Array, Array]]:
    """Brand's eigenvalues and map, or the polished ones; and the graph's own eigenpairs."""
    features, weights, sums = whole.features, whole.graph.looped, whole.sums
    values, readout = solve_variant(
        features, weights, sums, count, options.solve.variant, basis.constant, run
    )
    _require_basis_modes(values, options.solve.n_components, basis)
    count = min(len(values), features.shape[0] - 1)
    start = readout.select(slice(count)).on(features, run)
    tolerance = TIGHT if options.polishes else ROUGH / 2
    exact = graph_eigenvectors(
        weights, whole.graph.degrees, labels, count, run, tolerance, start, with_spares=True
    )
    if options.polishes:
        values = exact[0][:count]
        readout = least_squares(readout, exact[1][:, :count], features, weights, sums, run)
    return values, readout, exact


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
    return Solution(basis, values, readout)


def _require_basis_modes(values: Array, n_components: int, basis: Basis) -> None:
    cause = f"the rank of the {basis.size} basis functions on these rows"
    require_modes(values, n_components, cause, "change n_kernels, local_dim or bandwidth")


def _warn_if_uncovered(basis: Basis, features: Features, readout: Readout, run: Runner) -> bool:
    """Returns whether it warned."""
    totals = Readout.linear(1.0 - basis.is_slope[:, None]).on(features, run)[:, 0]
    n_uncovered = np.sum(np.minimum(totals, readout.divisors(features, run)) < _UNCOVERED)
    if n_uncovered:
        warn(
            f"The kernels are too narrow: {n_uncovered} of {len(totals)} rows lie where they, or "
            f"the divisor v₁ᵀz, vanish or change sign. Raise bandwidth (now {basis.bandwidth:.3g}) "
            "or n_kernels, or set normalize_kernels=True."
        )
    return bool(n_uncovered)


def _warn_if_poor(errors: Array, basis: Basis, options: KernelOptions, n_rows: int) -> None:
    if errors.max() <= _POOR_COORDINATE and np.sqrt(np.mean(errors**2)) <= _POOR_MAP:
        return
    remedies = [] if options.polishes else ["set polish=True"]
    if basis.n_kernels < n_rows:
        remedies.append(f"raise n_kernels (now {basis.n_kernels})")
    warn(
        f"The map is far from the graph's eigenvectors: residuals_ reaches {errors.max():.2f} at "
        f"coordinate {errors.argmax() + 1}, where 0 is exact and 1 is unrelated. To come closer, "
        f"{', '.join([*remedies, 'or use LaplacianEigenmap']).removeprefix('or ')}."
    )
