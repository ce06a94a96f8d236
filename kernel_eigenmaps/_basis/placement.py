"""Choosing the kernels: how many, where, how wide, and with what frames."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.arrays import (
    CACHE_VALUES,
    FEW_COLUMNS,
    Array,
    Matrix,
    clipped_mean,
    dense,
    gather,
    row_blocks,
    squared_norms,
)
from .._core.principal import principal_directions
from .._core.rows import Rows
from .._core.runner import Runner
from .._core.space import Space, unit_rows
from .._search import lloyd, make_index, query_all, suits_tree
from .chart import Chart
from .gaussian import Basis
from .sizing import (
    SOLID_KERNELS,
    BasisOptions,
    check_size,
    fills_a_volume,
    resolve_local_dim,
    resolve_n_active,
    resolve_n_kernels,
)

_LLOYD_ROWS_PER_KERNEL = 32
_SHORTLIST = 6
_SHORTLIST_ABOVE = 2**25  # distances in one Lloyd step
_FLAT_DIMS = 128
_FLAT_ABOVE = 2**19  # values in the centres; more are confined to a principal flat
_STATISTICS_ROWS = 8192


class Kernels(NamedTuple):
    basis: Basis
    novelty_radius: float  # the distance from them, in working units, that counts as novel


def place_kernels(
    rows: Rows,
    options: BasisOptions,
    n_components: int,
    rng: np.random.Generator,
    run: Runner,
) -> Kernels:
    X, distinct = rows.data, rows.distinct
    space, local_dim = resolve_local_dim(rows.space, options)
    n_active = resolve_n_active(options, len(distinct), space.n_dims, local_dim)
    n_kernels = resolve_n_kernels(options, len(distinct), n_components, space, local_dim, n_active)
    shuffled = rng.permutation(distinct)
    if (
        options.n_kernels == "auto"
        and options.centers is None
        and n_kernels > SOLID_KERNELS
        and local_dim
        and fills_a_volume(X, shuffled, space)
    ):
        n_kernels = max(SOLID_KERNELS, 2 * (n_components + 1))
    n_active = min(n_active or n_kernels, n_kernels)
    refines = options.centers is None and options.n_refine > 0
    flat = (
        refines
        and options.normalize_kernels
        and local_dim < _FLAT_DIMS < min(space.n_dims, len(distinct) // 2)
        and n_kernels * space.n_dims > _FLAT_ABOVE
    )
    n_dims = _FLAT_DIMS if flat else space.n_dims
    check_size(len(distinct), n_kernels, n_dims, local_dim, n_active, n_components)

    # The last rows seed no centre and shape no flat, so they can stand for unseen ones.
    n_fresh = min(max(len(shuffled) // 5, 1), _STATISTICS_ROWS)
    chart = _principal_flat(X, shuffled[:-n_fresh], space, rng) if flat else Chart(space)
    moving = shuffled[: _LLOYD_ROWS_PER_KERNEL * n_kernels]
    counts = np.zeros(n_kernels, np.intp)
    if options.centers is not None:
        centers = options.centers[:, space.varying]
    elif refines:
        centers, counts = _refined(chart_points(X, moving, chart, run), n_kernels, options, run)
        origin = space.origin[space.varying]
        centers = centers.astype(np.float32) if flat else centers * space.scale + origin
    else:
        drawn = X[shuffled[:n_kernels]]
        centers = dense((unit_rows(drawn) if space.cosine else drawn)[:, space.varying])
        centers = centers.astype(np.float64)

    basis = Basis(chart, centers, 1.0, local_dim, n_active, options.normalize_kernels)
    spread = shuffled[:: len(shuffled) // _STATISTICS_ROWS + 1]
    basis = replace(basis, width=_width(basis, X, spread, options.bandwidth, run))
    if 0 < local_dim < n_dims:
        basis = replace(basis, frames=_frames(basis, chart_points(X, moving, chart, run), run))
    if len(moving) <= len(shuffled) - n_fresh:
        counts[:] = 0
    return Kernels(basis, _novelty_radius(basis, X, shuffled[-n_fresh:], counts, run))


def chart_points(X: Matrix, rows: Array, chart: Chart, run: Runner) -> Matrix:
    """These rows in the chart; sparse if X is and the chart has all its many columns."""
    if sparse.issparse(X) and chart.directions is None and chart.n_dims > FEW_COLUMNS:
        return chart.space.apply(X[rows])
    size = max(4 * CACHE_VALUES // X.shape[1], 256)
    return run.fill(lambda b: chart.apply(X[rows[b]]), (len(rows), chart.n_dims), size, np.float64)


def neighborhoods(basis: Basis, points: Matrix, at_least: int, run: Runner) -> Array:
    """For each centre, the points near it: about twice those it owns."""
    count = min(max(min(2 * points.shape[0] // basis.n_kernels, 64), at_least), points.shape[0])
    return query_all(make_index(points), basis.anchors, count, run)[1]


def _principal_flat(X: Matrix, rows: Array, space: Space, rng: np.random.Generator) -> Chart:
    sample = space.apply(X[rows[:_STATISTICS_ROWS]])
    mean = np.asarray(sample.mean(axis=0)).ravel()
    directions = principal_directions(sample, mean, _FLAT_DIMS, rng)
    foot = mean - directions @ (mean @ directions)
    return Chart(space, directions.astype(np.float32), foot)


def _refined(
    points: Matrix, n_kernels: int, options: BasisOptions, run: Runner
) -> tuple[Array, Array]:
    """Lloyd steps. In a large search, most steps choose among the centres last found near."""
    steps, listed = itertools.count(), np.empty((0, 0), np.int32)
    costly = points.shape[0] * n_kernels > _SHORTLIST_ABOVE and not suits_tree(points[:n_kernels])

    def assign(centers: Array) -> Array:
        nonlocal listed
        step = next(steps)
        if not costly or step == 0 or step % 4 == 1:  # the first step moves the centres far
            count = min(_SHORTLIST, n_kernels) if costly and step else 1
            listed = query_all(make_index(centers), points, count, run)[1]
            return listed[:, 0]

        def nearest(block: slice) -> Array:
            squared = squared_norms(centers[listed[block]] - dense(points[block])[:, None])
            return np.take_along_axis(listed[block], squared.argmin(axis=1)[:, None], 1)[:, 0]

        size = 4 * CACHE_VALUES // (_SHORTLIST * points.shape[1])
        return np.concatenate(list(run.map(nearest, row_blocks(points.shape[0], size))))

    return lloyd(points, dense(points[:n_kernels]), options.n_refine, assign)


def _two_nearest(basis: Basis, X: Matrix, rows: Array, run: Runner) -> tuple[Array, Array]:
    points = chart_points(X, rows, basis.chart, run)
    return query_all(basis.index, points, min(2, basis.n_kernels), run)


def _width(basis: Basis, X: Matrix, rows: Array, bandwidth: float | str, run: Runner) -> float:
    if not isinstance(bandwidth, str):
        sigma = bandwidth / basis.chart.space.scale
        return float(np.clip(2 * sigma * sigma, 1e-200, 1e200))
    squared = _two_nearest(basis, X, rows, run)[0]
    if not basis.normalize:  # their sum must be nearly flat, or it shows in every coordinate
        return (2 if basis.local_dim else 4) * clipped_mean(squared[:, -1]) or 1.0
    gaps = squared[:, -1] - squared[:, 0]
    # Kernels without frames must overlap more, for their blend is all the slope there is. The
    # root mean square leans to the sparse regions; in dense ones the cutoff narrows them anyway.
    gap = clipped_mean(gaps) if basis.local_dim else 1.4 * clipped_mean(gaps**2) ** 0.5
    return gap or clipped_mean(squared[:, -1]) or 1.0


def _frames(basis: Basis, points: Matrix, run: Runner) -> Array:
    r, n_dims = basis.local_dim, points.shape[1]
    near = neighborhoods(basis, points, 4 * r + 4, run)

    def local_pca(block: slice) -> Array:
        cloud = gather(points, near[block])
        cloud -= cloud.mean(axis=1, keepdims=True)
        cloud = np.pad(cloud, ((0, 0), (0, max(r - near.shape[1], 0)), (0, 0)))
        return np.linalg.svd(cloud, full_matrices=False)[2][:, :r]

    size = 4 * CACHE_VALUES // (near.shape[1] * n_dims)
    return run.fill(local_pca, (basis.n_kernels, r, n_dims), size, np.float64)


def _novelty_radius(basis: Basis, X: Matrix, rows: Array, counts: Array, run: Runner) -> float:
    """The distance from the nearest centre that 99 unseen rows in 100 stay within."""
    squared, kernels = _two_nearest(basis, X, rows, run)
    # Had a row been left out of a mean of n, that mean would be n / (n - 1) times as far.
    n = counts[kernels[:, 0]]
    left_out = squared[:, 0] * np.where(n > 1, n / np.maximum(n - 1, 1), 1) ** 2
    alone = (n == 1) | (squared[:, 0] == 0)
    nearest = np.where(alone, squared[:, -1], left_out)
    if basis.n_kernels > 1:
        nearest = np.minimum(nearest, squared[:, 1])
    blocks = row_blocks(len(rows), basis.block_rows)
    heights = run.map(lambda block: basis.chart.squared_heights(X[rows[block]]), blocks)
    distances = np.sqrt(nearest + np.concatenate(list(heights)))
    return float(np.percentile(distances, 99, method="lower")) or float(np.sqrt(basis.width))
