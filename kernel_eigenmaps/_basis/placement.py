"""Choosing the kernels: how many, where, how wide, and with what frames."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array, Matrix, clipped_mean, row_blocks
from .._core.rows import Rows
from .._core.runner import Runner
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
from .sizing import BasisOptions, Role, Size, resolve_size
from .spread_rows import spread_rows
from .strays import find_strays
from .survey import Survey

_LLOYD_ROWS_PER_KERNEL = 32
_STATISTICS_ROWS = 8192
_FEWEST_TO_SHARE = 8  # kernels
_TRIAL_ROWS = 2048
_COINCIDENT = 1e-12  # a row this much nearer to one centre than to the next is that centre


@dataclass(frozen=True)
class Kernels:
    basis: Basis
    novelty_radius: float  # the distance from them, in working units, that counts as novel
    n_stray: int = 0  # the last so many lie on far junk rows
    survey: Survey | None = None  # of all the vertices, if the kernels are lean
    trial: Array | None = None  # vertices that shaped no centre, if the blend is still to choose


def place_kernels(
    rows: Rows,
    options: BasisOptions,
    n_components: int,
    role: Role,
    rng: np.random.Generator,
    run: Runner,
) -> Kernels:
    X, distinct = rows.data, rows.distinct
    if len(distinct) > 4 * (n_components + 1):  # a centre at zero would be near to every row
        distinct = distinct[~rows.blank[rows.vertex[distinct]]]
    shuffled = rng.permutation(distinct)
    space, size = resolve_size(X, shuffled, rows.space, options, n_components, role)
    is_stray = find_strays(rows, rows.vertex[shuffled], run)
    usual, strays = shuffled[~is_stray], shuffled[is_stray]
    n_stray = 0 if options.centers is not None else _stray_share(size.n_kernels, usual, strays)
    n_usual = size.n_kernels - n_stray

    # The last rows shape no flat, and the very last no centre, so they can stand for unseen ones.
    n_fresh = min(max(len(usual) // 5, 1) if size.form == "flat" else len(usual), _STATISTICS_ROWS)
    has_trial = size.chooses_active or role == "follow"
    n_trial = max(min(len(usual) // 10, _TRIAL_ROWS, len(usual) - n_usual), 0) if has_trial else 0
    moving = usual[: min(_LLOYD_ROWS_PER_KERNEL * n_usual, len(usual) - n_trial)]
    chart = (
        principal_flat(X, usual[:-n_fresh], space, rng, run)
        if size.form == "flat"
        else Chart(space)
    )
    centers = _centers(rows, moving, n_usual, chart, size, options, rng, run)
    if n_stray:
        centers = centers.joined(_centers(rows, strays, n_stray, chart, size, options, rng, run))
    basis = Basis(
        chart, centers.values, 1.0, size.local_dim, size.n_active, options.normalize_kernels
    )
    if 0 < size.local_dim < chart.n_dims:
        basis = replace(basis, frames=local_frames(basis, chart_points(X, moving, chart, run), run))

    survey = Survey.of(basis, X, rows.source, basis.n_active + 1, run) if size.lean else None
    sample = usual[-_STATISTICS_ROWS:]
    near = (
        Survey.of(basis, X, sample, min(2, size.n_kernels), run)
        if survey is None
        else survey[rows.vertex[sample]]
    )
    basis = basis.with_blend(basis.n_active, _width(basis, near.squared[:, :2], options.bandwidth))
    in_a_mean = np.arange(len(usual) - n_fresh, len(usual)) < len(moving)
    radius = _novelty_radius(
        basis, X, usual[-n_fresh:], near[-n_fresh:], centers.counts, in_a_mean, run
    )
    trial = rows.vertex[usual[-n_trial:]] if n_trial > 0 else None
    return Kernels(basis, radius, n_stray, survey, trial)


def _stray_share(n_kernels: int, usual: Array, strays: Array) -> int:
    """Far rows get kernels of their own, or they would drag others away and tilt their slopes."""
    share = -(-n_kernels * len(strays) // (len(usual) + len(strays)))
    return share if n_kernels >= _FEWEST_TO_SHARE else 0


def _centers(
    data: Rows,
    rows: Array,
    count: int,
    chart: Chart,
    size: Size,
    options: BasisOptions,
    rng: np.random.Generator,
    run: Runner,
) -> Centers:
    """The first of these rows seed the centres, and all of them move them."""
    X = data.data
    if options.centers is not None:
        return Centers(options.centers[:, chart.space.varying], np.zeros(count, np.intp))
    if data.metric is not None:
        chosen = data.vertex[rows]
        if options.n_refine:
            chosen = spread_rows(data.points, data.metric, chosen, count, rng, run)
        return Centers(data.points[chosen[:count]], np.zeros(count, np.intp))
    if not options.n_refine:
        return drawn_centers(X, rows[:count], chart.space)
    if size.form == "sparse":
        return sparse_centers(X, rows, chart.space, count, run)
    return refined_centers(X, rows, chart, count, options.n_refine, size.lean, run)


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
    alone = (n == 1) | (squared[:, 0] <= _COINCIDENT * squared[:, -1])
    nearest = np.where(alone, squared[:, -1], left_out)
    if basis.n_kernels > 1:
        nearest = np.minimum(nearest, squared[:, 1])
    blocks = row_blocks(len(rows), basis.block_rows)
    heights = run.map(lambda block: basis.chart.squared_heights(X[rows[block]]), blocks)
    distances = np.sqrt(nearest + np.concatenate(heights))
    # One more row would exceed the kth smallest of n with a chance of 1 - k / (n + 1).
    rank = min(round(0.99 * (len(distances) + 1)), len(distances))
    return float(np.sort(distances)[rank - 1]) or float(np.sqrt(basis.width))
