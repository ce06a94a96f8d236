"""A kernel map that follows given coordinates: the eigenmap's basis, with another way to find V.

    X ──► kernels ──► blend ──► robust regression on the coordinates ──► G(x)

An embedding such as UMAP's has separate clusters, and a soft blend of kernels drops points into the
gaps between them. A sharp blend avoids that, and so does settling among the kernels' places. But
both make steps in a smooth sheet. So each way is tried on held-out rows.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import TINY, Array, Matrix
from .._core.lazy import cached_property
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap
from .._search import group_means, make_index, query_all, spacing_of
from .._solve import Coefficients, Places, regress_robustly
from .blend import best_blend, blended, typical_miss
from .judging import judged_misses
from .kernels import place_centers, split_rows, with_scales
from .plan import Plan
from .steps import kernel_map
from .tuning import Blend, Tuning

_JUDGED_ROWS = 2048  # this many rows give a residual to about two digits
_STARVED = 0.01  # a kernel whose weights over all the rows sum to less than this cannot be fitted


def fit_extension(
    rows: Rows, plan: Plan, coordinates: Array, rng: np.random.Generator, run: Runner
) -> tuple[KernelMap, Array, Array]:
    """Fit a map to the rows' ``coordinates``. Returns it, the vertices' images, and residuals."""
    by_vertex = group_means(coordinates, rows.vertex, len(rows.source))[0]
    middle = by_vertex.mean(axis=0)
    spread = float(np.sqrt(np.square(by_vertex - middle).mean())) or 1.0
    targets = (by_vertex - middle) / spread

    with run.stage("placing kernels"):
        sample = split_rows(rows, plan, run)
        picture = targets if plan.settles else None
        basis, counts = place_centers(rows, sample, plan, rng, run, picture)
        nearest = None
        if plan.regresses:
            nearest = NearestCenters.of(basis, rows.data, rows.source, plan.n_active + 1, run)
        kernels = with_scales(basis, counts, rows, sample, plan, run, nearest)
    everyone, n_reweightings = np.arange(len(targets)), plan.tuning.extension_reweightings
    regression = _Regression(
        kernels.basis, rows, nearest, targets, everyone, n_reweightings, plan.tuning, run
    )

    with run.stage("choosing the blend"):
        blend, misses = _tried_blend(regression, rows.vertex[sample.held_out], plan, rng)
        residuals = judged_misses(misses, targets, plan.n_kernels)

    with run.stage("solving"):
        basis, last_step = blended(kernels.basis, blend), regression.fit(blend)
        if isinstance(last_step, Places):
            last_step = Places(last_step.matrix * spread + middle, last_step.reach * spread)
        else:
            last_step = Coefficients(last_step.matrix * spread, middle)
        model = kernel_map(replace(kernels, basis=basis), last_step, rows, plan.basis, None, run)
        return model, regression.images(basis, last_step, everyone), residuals


@dataclass(frozen=True)
class _Regression:
    """Fitting any blend of the kernels to the targets of some ``vertices``."""

    basis: Basis  # with its automatic bandwidth, before any blend is applied
    rows: Rows
    nearest: NearestCenters | None  # of all the vertices; None if every kernel is active
    targets: Array  # of all the vertices
    vertices: Array
    n_reweightings: int
    tuning: Tuning
    run: Runner

    def fit(self, blend: Blend) -> Coefficients | Places:
        if blend.reach is None:
            return Coefficients.linear(self._coefficients(blended(self.basis, blend)))
        return replace(self._places, reach=blend.reach * self._places.reach)

    def images(self, basis: Basis, last_step: Coefficients | Places, vertices: Array) -> Array:
        if self.nearest is None:
            return last_step(self._features(basis, vertices))
        return self.nearest[vertices].images(basis, last_step, self.run)

    @cached_property
    def _places(self) -> Places:
        """The kernels' places, with a reach of one spacing.

        They are the coefficients of the sharpest blend, under which each kernel takes the place of
        its own rows.
        """
        places = self._coefficients(blended(self.basis, self.tuning.extension_blends[0]))
        return Places(places, spacing_of(places, self.run))

    def _coefficients(self, basis: Basis) -> Array:
        Z, targets = self._features(basis, self.vertices), self.targets[self.vertices]
        # The ridge is that of a row of small weight that lies about one bandwidth from the centre,
        # and wants no slope.
        ridge = self.tuning.extension_ridge * self.basis.two_sigma_squared * basis.is_slope
        V = regress_robustly(
            Z, basis.local_dim + 1, targets, ridge, self.run, n_reweightings=self.n_reweightings
        )
        starved = np.flatnonzero(Z.sum(axis=0)[~basis.is_slope] < _STARVED)
        if len(starved):
            _fill_in(V, starved, basis, self._soft_features, targets)
        return V

    @cached_property
    def _soft_features(self) -> Matrix:
        return self._features(self.basis, self.vertices)

    def _features(self, basis: Basis, vertices: Array) -> Matrix:
        if self.nearest is None:
            return basis.matrix(self.rows.data, self.rows.source[vertices], self.run)
        return self.nearest[vertices].features(basis, self.run)


def _tried_blend(
    whole: _Regression, held_out: Array, plan: Plan, rng: np.random.Generator
) -> tuple[Blend, Array]:
    """The best of the plan's blends, and by how much it misses rows that it has not seen."""
    if not len(held_out):
        plain = [blend for blend in plan.blends if blend.reach is None]
        return plain[len(plain) // 2], _misses_of_neighbors(whole.rows, whole.targets, whole.run)
    others = rng.permutation(np.setdiff1d(whole.vertices, held_out, assume_unique=True))
    count = plan.tuning.blend_rows_per_kernel * plan.n_kernels
    trial = replace(whole, vertices=others[:count], n_reweightings=1)

    @cache
    def misses(blend: Blend) -> Array:
        images = trial.images(blended(whole.basis, blend), trial.fit(blend), held_out)
        return np.asarray(images - whole.targets[held_out])

    best = best_blend(plan.blends, lambda blend: typical_miss(misses(blend)))
    return best, misses(best)


def _misses_of_neighbors(rows: Rows, targets: Array, run: Runner) -> Array:
    """Estimate the misses where every row has a kernel, so that none can be held out.

    A row that had been held out would land on its nearest other row.
    """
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
