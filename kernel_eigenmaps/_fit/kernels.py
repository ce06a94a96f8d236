"""Placing the kernels that a plan asks for: first their centres, and then their scales."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._basis import (
    FEWEST_TO_MIX,
    Among,
    Basis,
    Means,
    NearestCenters,
    Placed,
    Subspace,
    centers_from,
    drawn_centers,
    find_outliers,
    local_frames,
    novelty_radius,
    principal_subspace,
    refined_centers,
    sparse_centers,
    spread_rows,
    subspace_points,
    two_sigma_squared_for,
)
from .._core.arrays import Array, Matrix, take_rows
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, GraphOptions, build_graph
from .._search import make_index, query_all
from .plan import Plan

_FEWEST_TO_SHARE = 8  # with fewer kernels than this, none can be spared for the outliers


@dataclass(frozen=True)
class Kernels:
    basis: Basis
    novelty_radius: float  # a row farther than this from the centres is novel; in working units
    n_outlier_kernels: int  # this many of the last kernels lie on outliers


@dataclass(frozen=True)
class Projection:
    """The subspace of the centres. Projecting a wide row costs much, so it is done only once."""

    subspace: Subspace
    points: Array | None = None  # of all the input rows; None if the subspace is the whole space

    @classmethod
    def of(
        cls, rows: Rows, sample: "Sample", plan: Plan, rng: np.random.Generator, run: Runner
    ) -> "Projection":
        if plan.placement != "means in a subspace":
            return cls(Subspace(plan.space))
        X, seen = rows.data, sample.inliers[: -sample.n_unseen]
        subspace = principal_subspace(X, seen, plan.space, plan.tuning.subspace_dims, rng, run)
        return cls(
            subspace,
            subspace_points(X, np.arange(X.shape[0]), subspace, run, subspace.is_single(X)),
        )

    def points_of(self, X: Matrix, chosen: Array, run: Runner) -> Matrix:
        if self.points is None:
            return subspace_points(X, chosen, self.subspace, run)
        return take_rows(self.points, chosen)


@dataclass(frozen=True)
class Sample:
    """The shuffled input rows, divided by their roles in placing the kernels.

    The first ``inliers`` seed the centres, and more of them then move the centres. The rows at the
    end of ``inliers`` stand in for rows that the model has not seen. The last ``n_unseen`` are kept
    out of the search for a principal subspace, and the last ``n_held_out`` are kept out of the
    centres.
    """

    inliers: Array
    outliers: Array
    n_outlier_kernels: int
    n_shaping: int  # this many of the first inliers move the centres
    n_unseen: int  # this many of the last inliers set the novelty radius
    n_held_out: int  # this many of the last inliers choose the blend

    @property
    def held_out(self) -> Array:
        return self.inliers[len(self.inliers) - self.n_held_out :]


@dataclass(frozen=True)
class PlacedKernels:
    """The kernels, and what their placing leaves for the rest of a fit."""

    kernels: Kernels
    vertices: Array  # those that the kernels are to be fitted on, in order
    nearest: NearestCenters | None  # of those; None unless the plan `regresses`
    held_out: Array  # vertices that no centre has seen
    projection: Projection


def kernels_and_graph(
    rows: Rows,
    plan: Plan,
    options: GraphOptions,
    streams: Streams,
    run: Runner,
    given: Matrix | None = None,
) -> tuple[PlacedKernels, Graph]:
    """Place the kernels, while another thread builds the graph."""
    with run.meanwhile(partial(build_graph, rows, options, streams.graph, run, given)) as built:
        placed = place_kernels(rows, plan, streams.map, run)
        with run.stage("building graph"):
            return placed, built().announced()


def place_kernels(
    rows: Rows,
    plan: Plan,
    rng: np.random.Generator,
    run: Runner,
    picture: Array | None = None,
    projection: Projection | None = None,
) -> PlacedKernels:
    """A ``picture`` of the vertices helps to place them, and is followed on a sample of those."""
    with run.stage("placing kernels"):
        tuning, sample = plan.tuning, split_rows(rows, plan, run)
        projection = projection or Projection.of(rows, sample, plan, rng, run)
        guide = picture if plan.settles else None
        basis, means = _place_centers(rows, sample, plan, projection, rng, run, guide)
        is_fitted, nearest = np.ones(len(rows.source), bool), None
        if picture is not None:
            n_fitted = max(tuning.regression_rows_per_kernel * plan.n_kernels, tuning.scale_rows)
            is_fitted[rows.vertex[sample.inliers[n_fitted : -sample.n_held_out or None]]] = False
        vertices = np.flatnonzero(is_fitted)
        if plan.regresses:
            count, keep_points = plan.n_active + 1, plan.has_affine_answers
            nearest = NearestCenters.of(
                basis, rows.data, rows.source[vertices], count, run, keep_points, projection.points
            )
        known = nearest if is_fitted.all() else None
        kernels = _with_scales(basis, means, rows, sample, plan, run, known)
    return PlacedKernels(kernels, vertices, nearest, rows.vertex[sample.held_out], projection)


def split_rows(rows: Rows, plan: Plan, run: Runner) -> Sample:
    tuning, shuffled = plan.tuning, plan.shuffled
    is_outlier = find_outliers(rows, rows.vertex[shuffled], run)
    inliers, outliers = shuffled[~is_outlier], shuffled[is_outlier]

    # Outliers get kernels of their own, or they would drag others away and tilt their slopes.
    may_share = plan.placement != "given" and plan.n_kernels >= _FEWEST_TO_SHARE
    n_outlier_kernels = -(-plan.n_kernels * len(outliers) // len(shuffled)) if may_share else 0
    n_rows, n_kernels = len(inliers), plan.n_kernels - n_outlier_kernels

    has_trial = len(plan.blends) > 1 or plan.recipe == "extension"
    n_spare = max(min(n_rows // 10, n_rows - n_kernels), 0)
    n_held_out = min(n_spare, tuning.held_out_rows) if has_trial else 0
    n_unseen = max(n_rows // 5, 1) if plan.placement == "means in a subspace" else n_rows
    return Sample(
        inliers,
        outliers,
        n_outlier_kernels,
        n_shaping=min(tuning.lloyd_rows_per_kernel * n_kernels, n_rows - n_held_out),
        n_unseen=min(n_unseen, tuning.scale_rows),
        n_held_out=n_held_out,
    )


def _place_centers(
    rows: Rows,
    sample: Sample,
    plan: Plan,
    projection: Projection,
    rng: np.random.Generator,
    run: Runner,
    picture: Array | None,
) -> tuple[Basis, Means]:
    """A basis that has no bandwidth yet, and what each centre is the mean of.

    The vertices' coordinates in a ``picture`` help to decide which rows share a centre.
    """
    X, shaping, subspace = rows.data, sample.inliers[: sample.n_shaping], projection.subspace

    def centers_among(moving: Array, others: Array, count: int) -> Placed:
        chosen = np.concatenate([moving, others, sample.held_out])
        guide = None if picture is None else picture[rows.vertex[chosen]]
        n_mixed = len(moving) + len(others)
        mixing_rng = rng if n_mixed >= FEWEST_TO_MIX else None
        among = Among(chosen, len(moving), n_mixed, guide, mixing_rng)
        return _centers(rows, among, count, projection, plan, rng, run)

    # With very few kernels, their own rows may be too few to mix.
    spare = sample.inliers[len(shaping) : FEWEST_TO_MIX]
    placed = centers_among(shaping, spare, plan.n_kernels - sample.n_outlier_kernels)
    if sample.n_outlier_kernels:
        usual = sample.inliers[: plan.tuning.scale_rows]
        placed = placed.joined(centers_among(sample.outliers, usual, sample.n_outlier_kernels))
    centers, normalize = centers_from(subspace, placed.values), plan.basis.normalize_kernels
    basis = Basis(centers, 1.0, plan.local_dim, plan.n_active, normalize)
    if 0 < plan.local_dim < subspace.n_dims:
        points = subspace_points(X, shaping, subspace, run)
        basis = replace(basis, frames=local_frames(basis, points, run))
    return basis, placed.means


def _with_scales(
    basis: Basis,
    means: Means,
    rows: Rows,
    sample: Sample,
    plan: Plan,
    run: Runner,
    nearest: NearestCenters | None,
) -> Kernels:
    """Set the bandwidth and the novelty radius. The vertices' ``nearest`` centres save a search."""
    measured, n_unseen = sample.inliers[-plan.tuning.scale_rows :], sample.n_unseen
    if nearest is None:
        nearest = NearestCenters.of(basis, rows.data, measured, min(2, basis.n_kernels), run)
    else:
        nearest = nearest[rows.vertex[measured]]
    two_sigma_squared = two_sigma_squared_for(basis, nearest.squared[:, :2], plan.basis.bandwidth)
    basis = basis.with_blend(basis.n_active, two_sigma_squared)
    in_a_mean = np.arange(len(sample.inliers))[-n_unseen:] < sample.n_shaping
    radius = novelty_radius(
        basis, rows.data, measured[-n_unseen:], nearest[-n_unseen:], means, in_a_mean, run
    )
    return Kernels(basis, radius, sample.n_outlier_kernels)


def nearest_of(used: Array, basis: Basis, rows: Rows, run: Runner) -> Array:
    """For every kernel, the position of the nearest among the ``used`` ones.

    A kernel that no row has a share in cannot be fitted, and so it borrows that one's place.
    """
    positions, centers = np.full(basis.n_kernels, -1), basis.centers.points
    positions[used] = np.arange(len(used))
    unused = np.flatnonzero(positions < 0)
    if len(unused):
        index = make_index(centers[used], rows.metric, run)
        positions[unused] = query_all(index, centers, 1, run, unused)[1][:, 0]
    return positions


def _centers(
    rows: Rows,
    among: Among,
    count: int,
    projection: Projection,
    plan: Plan,
    rng: np.random.Generator,
    run: Runner,
) -> Placed:
    X, placement, no_means = rows.data, plan.placement, Means.plain(np.zeros(count, np.intp))
    chosen = among.rows[: among.n_moving]
    if plan.basis.centers is not None:
        return Placed(plan.basis.centers[:, plan.space.varying], no_means)
    if rows.metric is not None:
        vertices = rows.vertex[chosen]
        if placement == "spread rows":
            vertices = spread_rows(rows.points, rows.metric, vertices, count, rng, run)
        return Placed(rows.points[vertices[:count]], no_means)
    if placement == "drawn rows":
        return drawn_centers(X, chosen[:count], plan.space)
    if placement == "sparse means":
        return sparse_centers(X, among, plan.space, count, plan.tuning.subspace_dims, run)
    points, n_steps = projection.points_of(X, among.rows, run), plan.basis.n_refine
    return refined_centers(
        points, among, projection.subspace, count, n_steps, by_regions=plan.regresses, run=run
    )
