"""Choosing the kernels: how many, where, how wide, and with what frames."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array, Matrix, clipped_mean, row_blocks
from .._core.rows import Rows
from .._core.runner import Runner
from .._core.space import Space
from .._search import TreeIndex
from .centers import (
    Centers,
    drawn_centers,
    principal_flat,
    refined_centers,
    sparse_centers,
)
from .chart import Chart, chart_points
from .frames import local_frames
from .gaussian import Basis
from .sizing import BasisOptions, Size, resolve_size
from .survey import Survey

_LLOYD_ROWS_PER_KERNEL = 32
_STATISTICS_ROWS = 8192
_TRIAL_ROWS = 2048
_TREE_ACTIVE = 12  # data thin enough for a tree gains nothing by more, and each costs it dearly


@dataclass(frozen=True)
class Kernels:
    basis: Basis
    novelty_radius: float  # the distance from them, in working units, that counts as novel
    # Only of lean kernels:
    survey: Survey | None = None  # of all the vertices
    trial: Array | None = None  # vertices that shaped no centre, if n_active is still to choose


def place_kernels(
    rows: Rows,
    options: BasisOptions,
    n_components: int,
    lean: bool,
    rng: np.random.Generator,
    run: Runner,
) -> Kernels:
    """A ``lean`` basis has only to follow eigenvectors that are known, not to find them."""
    X = rows.data
    shuffled = rng.permutation(rows.distinct)
    space, size = resolve_size(X, shuffled, rows.space, options, n_components, lean)

    # The last rows seed no centre and shape no flat, so they can stand for unseen ones.
    fresh = shuffled[-min(max(len(shuffled) // 5, 1), _STATISTICS_ROWS) :]
    n_trial = min(len(shuffled) // 10, _TRIAL_ROWS, len(shuffled) - size.n_kernels)
    n_trial = n_trial if size.chooses_active else 0
    moving = shuffled[: min(_LLOYD_ROWS_PER_KERNEL * size.n_kernels, len(shuffled) - n_trial)]
    centers = _centers(X, moving, shuffled[: -len(fresh)], space, size, options, rng, run)
    basis = Basis(
        centers.chart, centers.values, 1.0, size.local_dim, size.n_active, options.normalize_kernels
    )
    if size.chooses_active and isinstance(basis.index, TreeIndex):
        basis = replace(basis, n_active=_TREE_ACTIVE)
    if 0 < size.local_dim < basis.chart.n_dims:
        basis = replace(
            basis, frames=local_frames(basis, chart_points(X, moving, basis.chart, run), run)
        )

    survey = Survey.of(basis, X, rows.source, basis.n_active + 1, run) if size.lean else None

    def two_nearest(chosen: Array) -> Survey:
        if survey is not None:
            return survey[rows.vertex[chosen]]
        return Survey.of(basis, X, chosen, min(2, size.n_kernels), run)

    spread = shuffled[:: len(shuffled) // _STATISTICS_ROWS + 1]
    width = _width(basis, two_nearest(spread).squared[:, :2], options.bandwidth)
    basis = replace(basis, width=width)
    in_a_mean = np.arange(len(shuffled) - len(fresh), len(shuffled)) < len(moving)
    radius = _novelty_radius(basis, X, fresh, two_nearest(fresh), centers.counts, in_a_mean, run)
    return Kernels(basis, radius, survey, rows.vertex[shuffled[-n_trial:]] if n_trial > 0 else None)


def _centers(
    X: Matrix,
    moving: Array,
    shaping: Array,
    space: Space,
    size: Size,
    options: BasisOptions,
    rng: np.random.Generator,
    run: Runner,
) -> Centers:
    """The ``moving`` rows seed and move the centres; the ``shaping`` ones set any flat."""
    if options.centers is not None:
        return Centers(
            Chart(space), options.centers[:, space.varying], np.zeros(size.n_kernels, np.intp)
        )
    if not options.n_refine:
        return drawn_centers(X, moving[: size.n_kernels], space)
    if size.form == "sparse":
        return sparse_centers(X, moving, space, size.n_kernels, run)
    chart = principal_flat(X, shaping, space, rng) if size.form == "flat" else Chart(space)
    return refined_centers(X, moving, chart, size.n_kernels, options.n_refine, size.lean, run)


def _width(basis: Basis, squared: Array, bandwidth: float | str) -> float:
    """2σ², from the squared distances of some rows to their two nearest centres."""
    if not isinstance(bandwidth, str):
        sigma = bandwidth / basis.chart.space.scale
        return float(np.clip(2 * sigma * sigma, 1e-200, 1e200))
    if not basis.normalize:  # their sum must be nearly flat, or it shows in every coordinate
        return (2 if basis.local_dim else 4) * clipped_mean(squared[:, -1]) or 1.0
    gaps = squared[:, -1] - squared[:, 0]
    # Kernels without frames must overlap more, for their blend is all the slope there is. The
    # root mean square leans to the sparse regions; in dense ones the cutoff narrows them anyway.
    gap = clipped_mean(gaps) if basis.local_dim else 1.4 * clipped_mean(gaps**2) ** 0.5
    return gap or clipped_mean(squared[:, -1]) or 1.0


def _novelty_radius(
    basis: Basis,
    X: Matrix,
    rows: Array,
    survey: Survey,
    counts: Array,
    in_a_mean: Array,
    run: Runner,
) -> float:
    """The distance from the nearest centre that 99 unseen rows in 100 stay within."""
    squared, kernels = survey.squared[:, :2], survey.kernels
    # Had a row been left out of a mean of n, that mean would be n / (n - 1) times as far.
    n = counts[kernels[:, 0]] * in_a_mean
    left_out = squared[:, 0] * np.where(n > 1, n / np.maximum(n - 1, 1), 1) ** 2
    alone = (n == 1) | (squared[:, 0] == 0)
    nearest = np.where(alone, squared[:, -1], left_out)
    if basis.n_kernels > 1:
        nearest = np.minimum(nearest, squared[:, 1])
    blocks = row_blocks(len(rows), basis.block_rows)
    heights = run.map(lambda block: basis.chart.squared_heights(X[rows[block]]), blocks)
    distances = np.sqrt(nearest + np.concatenate(heights))
    return float(np.percentile(distances, 99, method="lower")) or float(np.sqrt(basis.width))
