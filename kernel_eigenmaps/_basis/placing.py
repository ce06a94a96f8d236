"""Where the centres go: on drawn rows, on rows that lie far apart, or at the means of rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.arrays import (
    TINY,
    Array,
    Matrix,
    dense,
    entry_rows,
    row_blocks,
    scale_rows,
    sparse_rows,
    squared_norms,
    unit_rows,
    with_narrow_indices,
)
from .._core.metric import Metric
from .._core.principal import principal_directions
from .._core.runner import Runner
from .._core.space import Space
from .._search import (
    PostingsIndex,
    group_means,
    lloyd,
    make_index,
    query_all,
    regional_lloyd,
    spacing_of,
)
from .mixing import FEWEST_IN_A_MEAN, Means, could_be_rows
from .subspace import Subspace, subspace_points

# The principal directions are found from this many rows. More would hardly change them.
_SUBSPACE_ROWS = 8192
_SPARSE_SHARE = 0.1  # data counts as mostly zero if under this share of its values is nonzero
# The weight of a picture's coordinates beside the rows' own, each measured in its own spacing. A
# higher weight keeps a kernel's rows together in the picture. A lower one keeps them near the
# kernel's centre, and follows less of the picture's noise.
_GUIDANCE = 1.4
# Rows that lie far apart are drawn in this many rounds. Each round costs a search, and avoids the
# rows that the earlier rounds drew.
_ROUNDS = 4
# This many rows are candidates for each spread centre. Each costs a search, and fewer would leave
# sparse regions without a centre.
_CANDIDATES = 5
# A mixture of sparse rows keeps only its largest entries. The rest are mostly common words, which
# would slow every search.
_MIXED_ENTRIES = 1.5  # how many it keeps, as a multiple of a usual row's entries
_FEWEST_ENTRIES = 64


class Among(NamedTuple):
    """The input rows that some centres are placed among."""

    rows: Array  # the first seed the centres
    n_moving: int  # this many of the first move them
    n_mixed: int  # and this many may complete a mean of too few. No centre may fall on any
    guide: Array | None  # their coordinates in a picture that the map must follow
    rng: np.random.Generator | None  # for mixing rows; None if a centre may be one


class Placed(NamedTuple):
    """Centres that have just been placed."""

    values: Matrix  # as `Centers.stored`
    means: Means

    def joined(self, other: "Placed") -> "Placed":
        parts = [self.values, other.values]
        values = (
            sparse.vstack(parts, format="csr") if sparse.issparse(self.values) else np.vstack(parts)
        )
        return Placed(
            values, Means(*map(np.concatenate, zip(self.means, other.means, strict=True)))
        )


def drawn_centers(X: Matrix, rows: Array, space: Space) -> Placed:
    drawn = unit_rows(X[rows]) if space.cosine else X[rows]
    values = dense(drawn[:, space.varying]).astype(np.float64)
    return Placed(values, Means.plain(np.zeros(len(rows), np.intp)))


def refined_centers(
    points: Matrix,
    among: Among,
    subspace: Subspace,
    count: int,
    n_steps: int,
    *,
    by_regions: bool,
    run: Runner,
) -> Placed:
    """Centres that start at the first ``count`` of the rows, and move by Lloyd's steps.

    ``points`` holds those rows in the subspace.
    """
    points = _guided(points, among.guide, count, run)
    steps = regional_lloyd if by_regions else lloyd
    values, counts = steps(points[: among.n_moving], count, n_steps, run)
    means, own = Means.plain(counts), slice(subspace.n_dims)
    if among.rng and len(
        bare := could_be_rows(_on_sphere(values[:, own], subspace), counts, points[:, own])
    ):
        rows, turned = among.rows[: among.n_mixed], subspace.directions is not None
        weights = means.mix(bare, values[bare], points, rows, among.rng, run, turned)
        values[bare] = dense(weights.astype(points.dtype) @ points)
    values, space = _on_sphere(np.ascontiguousarray(values[:, own]), subspace), subspace.space
    if subspace.directions is not None:
        return Placed(values.astype(np.float32), means)
    return Placed(values * space.scale + space.origin[space.varying], means)


def _on_sphere(centers: Array, subspace: Subspace) -> Array:
    """A mean of unlike unit rows is short, and would be near to every row. So it is lengthened."""
    space = subspace.space
    if not space.cosine or subspace.directions is not None:
        return centers
    origin = space.origin[space.varying]
    length = np.sqrt(max(1 - float(squared_norms(space.origin[~space.varying])), 0))
    return np.asarray((unit_rows(centers * space.scale + origin) * length - origin) / space.scale)


def _guided(points: Matrix, guide: Array | None, count: int, run: Runner) -> Matrix:
    """The points with further columns: their coordinates in a picture that the map must follow.

    Rows then share a centre only if they lie together in the picture too. So few kernels straddle
    the border between two of its clusters. The first ``count`` points seed the centres.
    """
    if guide is None:
        return points
    factor = _GUIDANCE * spacing_of(points[:count], run) / spacing_of(guide[:count], run)
    columns = (factor * guide).astype(points.dtype)
    if sparse.issparse(points):
        return sparse.csr_array(sparse.hstack([points, sparse_rows(columns)], format="csr"))
    return np.hstack([points, columns])


def principal_subspace(
    X: Matrix, rows: Array, space: Space, n_dims: int, rng: np.random.Generator, run: Runner
) -> Subspace:
    sample = subspace_points(X, rows[:_SUBSPACE_ROWS], Subspace(space), run, X.dtype == np.float32)
    mean = np.asarray(sample.mean(axis=0, dtype=np.float64)).ravel()
    directions = principal_directions(sample, mean, n_dims, rng)
    offset = mean - directions @ (mean @ directions)
    return Subspace(space, directions.astype(np.float32), offset)


def is_mostly_zero(X: Matrix, rows: Array, space: Space) -> bool:
    """This goes by the values, so that the same data gets the same map, dense or sparse."""
    sample = space.apply(X[rows[:64]])
    filled = sample.count_nonzero() if sparse.issparse(sample) else np.count_nonzero(sample)
    return bool(filled < _SPARSE_SHARE * np.prod(sample.shape))


def sparse_centers(
    X: Matrix,
    among: Among,
    space: Space,
    count: int,
    subspace_dims: int,
    run: Runner,
) -> Placed:
    """A Lloyd step that keeps the centres sparse, and as long as the rows that they stand for.

    The mean of documents that share few words is short. Left so, it would be nearer to every
    row than that row's true neighbours are. Further steps gain nothing on such rows.
    """
    blocks = row_blocks(len(among.rows), 1024)
    parts = run.map(lambda block: space.apply(sparse_rows(X[among.rows[block]])), blocks)
    points = sparse.csr_array(sparse.vstack(parts, format="csr"))
    guided = _guided(points, among.guide, count, run)
    owners = query_all(PostingsIndex(guided[:count]), guided[: among.n_moving], 1, run)[1][:, 0]
    owners[:count] = np.arange(count)  # so that no centre is left without a row
    moving = points[: among.n_moving]
    means, counts = group_means(moving, owners, count)
    wanted, made_of = np.bincount(owners, squared_norms(moving)) / counts, Means.plain(counts)
    if among.rng and len(bare := np.flatnonzero(counts < FEWEST_IN_A_MEAN)):
        weights = made_of.mix(
            bare, guided[bare], guided, among.rows[: among.n_mixed], among.rng, run
        )
        most = max(int(_MIXED_ENTRIES * points.nnz / points.shape[0]), _FEWEST_ENTRIES)
        positions, wanted[bare] = np.arange(count), weights @ squared_norms(points)
        positions[bare] = count + np.arange(len(bare))
        both = sparse.vstack([means, _largest_entries(weights @ points, most)], format="csr")
        means = with_narrow_indices(sparse.csr_array(both)[positions])
    # The centres may take as many bytes as a principal subspace would. A saved entry takes 4 bytes,
    # or 6 if its column's number does not fit in 16 bits.
    room = (space.n_dims + count) * (subspace_dims - 8) // (1 if space.n_dims <= 2**16 else 2)
    means = _largest_entries(means, room // count) if means.nnz > room else means
    centers = scale_rows(means, np.sqrt(wanted / np.maximum(squared_norms(means), TINY)))
    if np.abs(centers.data).max(initial=0) < np.finfo(np.float16).max:
        centers.data[:] = centers.data.astype(np.float16)
    centers.sort_indices()
    return Placed(centers.astype(np.float32), made_of)


def _largest_entries(matrix: Matrix, count: int) -> Matrix:
    """The matrix with at most ``count`` entries in each row."""
    rows = entry_rows(matrix)
    order = np.lexsort((-np.abs(matrix.data), rows))
    matrix.data[order[np.arange(matrix.nnz) - matrix.indptr[rows] >= count]] = 0
    matrix.eliminate_zeros()
    return matrix


def spread_rows(
    points: Matrix,
    metric: Metric,
    shuffled: Array,
    count: int,
    rng: np.random.Generator,
    run: Runner,
) -> Array:
    """Choose ``count`` of the ``shuffled`` points, much as k-means++ seeds its centres.

    Half are the first ones. The rest are drawn in a few rounds, each point with a chance that
    grows with its squared distance from those chosen so far.
    """
    n_first = -(-count // 2)
    chosen, waiting = [shuffled[:n_first]], shuffled[n_first : _CANDIDATES * count]
    squared = np.full(len(waiting), np.inf)
    for block in row_blocks(count - n_first, -(-(count - n_first) // _ROUNDS)):
        index = make_index(points[chosen[-1]], metric)
        squared = np.minimum(squared, query_all(index, points, 1, run, waiting)[0][:, 0])
        order = np.argsort(-squared / rng.exponential(size=len(squared)), kind="stable")
        drawn, left = np.split(order, [block.stop - block.start])
        chosen.append(waiting[drawn])
        waiting, squared = waiting[left], squared[left]
    return np.concatenate(chosen)
