"""A kernel map that follows given coordinates: the eigenmap's basis, with another way to find V.

    X ──► kernels ──► blend ──► robust regression on the coordinates ──► G(x) = Vᵀz(x)

An embedding such as UMAP's has islands. A soft blend of kernels drops points into the gaps between
them, and a sharp one makes steps in a smooth sheet. So each blend is tried on rows held out.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import TINY, Array, Matrix
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap
from .._search import group_means, make_index, query_all
from .._solve import Coefficients, regress_robustly
from .blend import blended, choose_blend, typical_miss
from .judging import judged_misses
from .kernels import place_centers, split_rows, with_scales
from .plan import Plan
from .steps import kernel_map
from .tuning import Tuning

_JUDGED_ROWS = 2048  # enough for two digits of a residual
_STARVED = 0.01  # of one row's weight: a kernel with less has too little to be fitted to


def fit_extension(
    rows: Rows, plan: Plan, coordinates: Array, rng: np.random.Generator, run: Runner
) -> tuple[KernelMap, Array, Array]:
    """The map that follows the input rows' ``coordinates``; the vertices' images; residuals."""
    by_vertex = group_means(coordinates, rows.vertex, len(rows.source))[0]
    middle = by_vertex.mean(axis=0)
    spread = float(np.sqrt(np.square(by_vertex - middle).mean())) or 1.0
    targets, everyone = (by_vertex - middle) / spread, np.arange(len(by_vertex))

    with run.stage("placing kernels"):
        sample = split_rows(rows, plan, run)
        basis, counts = place_centers(rows, sample, plan, rng, run)
        nearest = None
        if plan.regresses:
            nearest = NearestCenters.of(basis, rows.data, rows.source, plan.n_active + 1, run)
        kernels = with_scales(basis, counts, rows, sample, plan, run, nearest)
    regression = _Regression(rows, nearest, targets, _slope_ridge(kernels.basis, plan.tuning), run)

    with run.stage("choosing the blend"):
        held_out = rows.vertex[sample.held_out]
        basis, misses = _best_blend(kernels.basis, regression, held_out, plan, rng)
        residuals = judged_misses(misses, targets, plan.n_kernels)

    with run.stage("solving"):
        Z, V = regression.fit(basis, everyone, plan.tuning.extension_reweightings)
        starved = np.flatnonzero(Z.sum(axis=0)[~basis.is_slope] < _STARVED)
        if len(starved):
            _fill_in(V, starved, basis, regression.features(kernels.basis, everyone), targets)
        coefficients = Coefficients(V * spread, middle)
        model = kernel_map(replace(kernels, basis=basis), coefficients, rows, plan.basis, None, run)
    return model, coefficients(Z), residuals


@dataclass(frozen=True)
class _Regression:
    """Fitting any blend of the kernels to the targets, on any of the vertices."""

    rows: Rows
    nearest: NearestCenters | None  # of all the vertices; None if every kernel is active
    targets: Array
    ridge: Array
    run: Runner

    def features(self, basis: Basis, vertices: Array) -> Matrix:
        if self.nearest is None:
            return basis.matrix(self.rows.data, self.rows.source[vertices], self.run)
        return self.nearest[vertices].features(basis, self.run)

    def fit(self, basis: Basis, vertices: Array, n_reweightings: int) -> tuple[Matrix, Array]:
        """Z on these vertices, and V."""
        Z, block, targets = (
            self.features(basis, vertices),
            basis.local_dim + 1,
            self.targets[vertices],
        )
        return Z, regress_robustly(
            Z, block, targets, self.ridge, self.run, n_reweightings=n_reweightings
        )


def _slope_ridge(basis: Basis, tuning: Tuning) -> Array:
    """A slope costs as much as it would at a faint row one bandwidth from the centre."""
    return np.asarray(tuning.extension_ridge * basis.two_sigma_squared * basis.is_slope)


def _best_blend(
    basis: Basis, regression: _Regression, held_out: Array, plan: Plan, rng: np.random.Generator
) -> tuple[Basis, Array]:
    """Also returns by how much it misses rows that it has not seen."""
    targets = regression.targets
    if not len(held_out):
        middle = plan.blends[len(plan.blends) // 2]
        return blended(basis, middle), _misses_of_neighbors(
            regression.rows, targets, regression.run
        )
    others = np.setdiff1d(np.arange(len(targets)), held_out, assume_unique=True)
    others = rng.permutation(others)[: plan.tuning.blend_rows_per_kernel * basis.n_kernels]
    misses: dict[float, Array] = {}  # by the blend's width

    def error(candidate: Basis) -> float:
        V = regression.fit(candidate, others, n_reweightings=1)[1]
        missed = regression.features(candidate, held_out) @ V - targets[held_out]
        misses[candidate.two_sigma_squared] = missed
        return typical_miss(missed)

    best = choose_blend(basis, plan.blends, error)
    return best, misses[best.two_sigma_squared]


def _misses_of_neighbors(rows: Rows, targets: Array, run: Runner) -> Array:
    """With a kernel on every row none can be held out, and its nearest other stands in for it."""
    vertices = np.arange(len(targets))[:: len(targets) // _JUDGED_ROWS + 1]
    found = query_all(make_index(rows.points, rows.metric, run), rows.points, 2, run, vertices)[1]
    others = np.where(found[:, 0] == vertices, found[:, 1], found[:, 0])
    return np.asarray(targets[others] - targets[vertices])


def _fill_in(V: Array, starved: Array, basis: Basis, soft: Matrix, targets: Array) -> None:
    """Give each kernel that is no row's nearest the mean of the rows around it, and no slopes."""
    block = basis.local_dim + 1
    constants = starved * block + basis.local_dim
    around = soft[:, constants]
    V.reshape(basis.n_kernels, block, -1)[starved] = 0
    V[constants] = around.T @ targets / around.sum(axis=0).clip(TINY)[:, None]
