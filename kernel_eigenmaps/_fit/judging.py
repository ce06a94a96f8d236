"""Judging a kernel map: the warnings that its fit gives, and its score on other rows."""

from dataclasses import replace

import numpy as np

from .._basis import Basis
from .._core import measures
from .._core.arrays import TINY, Array, Matrix, row_blocks
from .._core.errors import require_memory, warn
from .._core.rows import require_rows
from .._core.runner import Runner
from .._graph import build_graph
from .._maps import KernelMap
from .._search import ordered_rows
from .._solve import Coefficients, Features, require_modes
from .plan import Plan
from .steps import basis_features

_POOR_COORDINATE = 0.7  # at this residual, half of a coordinate's variance is wrong
_POOR_MAP = 0.5  # a limit on the root mean square of all the coordinates' residuals
# A limit on an extension's residual, pooled over its coordinates. A sound extension of a t-SNE of
# very noisy rows reaches 0.6.
_POOR_PICTURE = 0.72
_CONSTANT = 1e-24  # a coordinate with under this share of the usual variance is constant
_NOISE = 4.0  # among n held-out rows, chance can raise that residual by about `_NOISE / n`
_UNCOVERED = 1e-6  # a row is uncovered if its kernels' total, or its divisor v₁ᵀz, is below this
# A path between two new rows may go through any of this many nearest training rows. More would find
# shorter paths.
_WAYPOINTS = 8


def warn_if_uncovered(
    basis: Basis, features: Features, coefficients: Coefficients, run: Runner
) -> bool:
    """Warn of rows that unnormalised kernels hardly reach. Returns whether there are any."""
    totals = Coefficients.linear(1.0 - basis.is_slope[:, None]).on(features, run)[:, 0]
    n_uncovered = np.sum(np.minimum(totals, coefficients.divisors(features, run)) < _UNCOVERED)
    if n_uncovered:
        warn(
            f"The kernels are too narrow: {n_uncovered} of {len(totals)} rows lie where they, or "
            f"the divisor v₁ᵀz, vanish or change sign. Raise bandwidth (now {basis.bandwidth:.3g}) "
            "or n_kernels, or set normalize_kernels=True."
        )
    return bool(n_uncovered)


def require_enough_modes(values: Array, n_components: int, basis: Basis) -> None:
    cause = f"the rank of the {basis.size} basis functions on these rows"
    require_modes(values, n_components, cause, "change n_kernels, local_dim or bandwidth")


def warn_if_far_from_graph(errors: Array, plan: Plan, n_rows: int) -> bool:
    if errors.max() <= _POOR_COORDINATE and np.sqrt(np.mean(errors**2)) <= _POOR_MAP:
        return False
    remedies = ["set polish=True"] if plan.recipe == "Brand's" else []
    if plan.n_kernels < n_rows:
        remedies.append(f"raise n_kernels (now {plan.n_kernels})")
    warn(
        f"The map is far from the graph's eigenvectors: residuals_ reaches {errors.max():.2f} at "
        f"coordinate {errors.argmax() + 1}, where 0 is exact and 1 is unrelated. To come closer, "
        f"{', '.join([*remedies, 'or use LaplacianEigenmap']).removeprefix('or ')}."
    )
    return True


def residuals_of(misses: Array, targets: Array) -> Array:
    """Each coordinate's root mean square miss over its spread, and at most 1."""
    return np.asarray(np.sqrt(np.minimum(np.divide(*_errors_and_spreads(misses, targets)), 1)))


def _errors_and_spreads(misses: Array, targets: Array) -> tuple[Array, Array]:
    """Mean squares, in common units. A constant coordinate gets an infinite spread."""
    offsets = targets - targets.mean(axis=0)
    unit = np.abs(offsets).max() or 1
    errors, spreads = (np.square(values / unit).mean(axis=0) for values in (misses, offsets))
    return errors, np.where(spreads > _CONSTANT * spreads.mean(), spreads, np.inf)


def judged_misses(misses: Array, targets: Array, n_kernels: int) -> Array:
    """An extension's residuals, from its misses on unseen rows. It warns if they are high."""
    errors, spreads = _errors_and_spreads(misses, targets)
    residuals, varies = residuals_of(misses, targets), np.isfinite(spreads)
    pooled = np.sqrt(errors[varies].sum() / max(spreads[varies].sum(), TINY))
    # Among few held-out rows, a single one in the wrong cluster would cross a fixed limit.
    if pooled > _POOR_PICTURE + _NOISE / len(misses):
        warn(
            f"The map cannot follow these coordinates: residuals_ reaches {residuals.max():.2f} on "
            "rows held out, where 0 is exact and 1 is unrelated. Check that the rows of X and of "
            "the picture are in the same order, that metric is the one that made the picture, and "
            f"that there are enough kernels (n_kernels is now {n_kernels})."
        )
    return np.asarray(residuals)


def own_graph_distortion(model: KernelMap, X: Matrix, run: Runner) -> float:
    """The distortion of the rows' images on their own graph, built as the model's was."""
    basis = model.basis
    assert model.graph_options is not None
    assert isinstance(model.coefficients, Coefficients)
    own = _by_way_of_training_rows(X) if basis.is_pairwise else X
    rows = ordered_rows(own, basis.subspace.space.input_metric, run)
    require_rows(rows)
    weights = build_graph(rows, model.graph_options, np.random.default_rng(0), run).weights
    if not weights.nnz:
        raise ValueError("The graph of X has no edges, so X cannot be scored. Give more rows.")
    images = model.coefficients.on(basis_features(basis, replace(rows, data=X), run), run)
    return measures.distortion(images, weights.sorted_indices() / weights.max())


def _by_way_of_training_rows(X: Array) -> Array:
    """Estimate the distances among new rows, given only their distances from the training rows.

    Each is the shortest path through one training row. If X holds the training rows themselves,
    that is the true distance.
    """
    n_rows, count = len(X), min(_WAYPOINTS, X.shape[1])
    require_memory(16 * n_rows**2, f"Scoring {n_rows:,} rows of distances", "Score a sample.")
    table = np.empty((n_rows, n_rows))
    for block in row_blocks(n_rows, 2**20 // (count * max(X.shape))):
        near = np.argpartition(X[block], count - 1, axis=1)[:, :count]
        first_legs = np.take_along_axis(X[block], near, axis=1).astype(np.float64)
        table[:, block] = (X[:, near] + first_legs).min(axis=2)
    table = np.minimum(table, table.T)
    np.fill_diagonal(table, 0)
    return table
