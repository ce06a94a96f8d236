"""A kernel map that follows given coordinates: the eigenmap's basis, with another way to find V.

    X ──► kernels ──► blend ──► robust regression on the coordinates ──► G(x)

A picture such as t-SNE's has separate clusters, and a soft blend of kernels drops points into the
gaps between them. Settling among the kernels' answers avoids that, but makes steps in a smooth
sheet. So where the coordinates could be either, each way is tried on held-out rows.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import TINY, Array, Matrix, take_rows
from .._core.lazy import cached_property
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap, images_under
from .._search import group_means, make_index, query_all, spacing_of
from .._solve import Coefficients, Places, fit_answers, regress_robustly
from .blend import best_blend, blended, typical_miss
from .judging import judged_misses
from .kernels import Projection, nearest_of, place_centers, split_rows, with_scales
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
    found = follow(rows, plan, by_vertex, rng, run)
    with run.stage("mapping rows"):
        images = found.images(rows, run)
    return found.model, images, judged_misses(found.misses, by_vertex, plan.n_kernels)


@dataclass(frozen=True)
class Following:
    """A map that follows a picture."""

    model: KernelMap
    misses: Array  # of rows that it had not seen, in the picture's units
    vertices: Array  # those that it was fitted on
    nearest: NearestCenters | None  # of those; None if every kernel is active

    def images(self, rows: Rows, run: Runner) -> Array:
        """Those of all the vertices. Only the ones whose kernels are not known need a search."""
        model, rest = self.model, np.arange(len(rows.source))
        images = np.empty((len(rest), self.misses.shape[1]))
        if self.nearest is not None:
            last_step = partial(images_under, model.basis, model.coefficients)
            images[self.vertices] = self.nearest.images(model.basis, last_step, run)
            rest = np.delete(rest, self.vertices)
        if len(rest):
            images[rest] = run.fill(
                lambda block: model(take_rows(rows.data, rows.source[rest[block]])),
                (len(rest), images.shape[1]),
                model.basis.block_rows,
                np.float64,
            )
        return images


def follow(
    rows: Rows,
    plan: Plan,
    picture: Array,
    rng: np.random.Generator,
    run: Runner,
    projection: Projection | None = None,
) -> Following:
    """Place kernels with the vertices' ``picture`` in view, and fit them to it."""
    middle, tuning = picture.mean(axis=0), plan.tuning
    spread = float(np.sqrt(np.square(picture - middle).mean())) or 1.0
    targets = (picture - middle) / spread

    with run.stage("placing kernels"):
        sample = split_rows(rows, plan, run)
        guide = targets if plan.settles else None
        projection = projection or Projection.of(rows, sample, plan, rng, run)
        basis, means = place_centers(rows, sample, plan, projection, rng, run, guide)
        n_fitted = max(tuning.regression_rows_per_kernel * plan.n_kernels, tuning.scale_rows)
        is_fitted = np.ones(len(targets), bool)
        is_fitted[rows.vertex[sample.inliers[n_fitted : -sample.n_held_out or None]]] = False
        vertices, nearest = np.flatnonzero(is_fitted), None
        source = rows.source[vertices]
        if plan.regresses:
            count, keep_points = plan.n_active + 1, plan.has_affine_answers
            nearest = NearestCenters.of(
                basis, rows.data, source, count, run, keep_points, projection.points
            )
        known = nearest if is_fitted.all() else None
        kernels = with_scales(basis, means, rows, sample, plan, run, known)
    regression = _Regression(kernels.basis, rows, source, nearest, targets[vertices], tuning, run)

    with run.stage("choosing the blend"):
        if sample.n_held_out:
            held_out = np.searchsorted(vertices, rows.vertex[sample.held_out])
            blend, misses = _tried_blend(regression, held_out, plan, rng)
        else:
            blend = plan.blends[0 if plan.settles else len(plan.blends) // 2]
            misses = _misses_of_neighbors(rows, targets, run)

    with run.stage("solving"):
        last_step = regression.fit(blend, tuning.extension_reweightings)
        if isinstance(last_step, Places):
            last_step = last_step.in_units(spread, middle)
        else:
            last_step = Coefficients(last_step.matrix * spread, middle)
        kernels = replace(kernels, basis=blended(kernels.basis, blend))
        model = kernel_map(kernels, last_step, rows, plan.basis, None, run)
    return Following(model, misses * spread, vertices, nearest)


@dataclass(frozen=True)
class _Regression:
    """Fitting any blend of the kernels to the targets of some rows."""

    basis: Basis  # with its automatic bandwidth, before any blend is applied
    rows: Rows
    source: Array  # the input rows that are fitted
    nearest: NearestCenters | None  # of those; None if every kernel is active
    targets: Array  # of those
    tuning: Tuning
    run: Runner

    def __getitem__(self, chosen: Array) -> "_Regression":
        nearest = None if self.nearest is None else self.nearest[chosen]
        source, targets = self.source[chosen], self.targets[chosen]
        return replace(self, source=source, nearest=nearest, targets=targets)

    def fit(self, blend: Blend, n_reweightings: int) -> Coefficients | Places:
        basis = blended(self.basis, blend)
        if blend.reach is None:
            return Coefficients.linear(self._coefficients(basis, n_reweightings))
        places = self._places(basis)
        return replace(places, reach=blend.reach * places.reach)

    def misses(self, blend: Blend, last_step: Coefficients | Places) -> Array:
        basis = blended(self.basis, blend)
        if self.nearest is None:
            assert isinstance(last_step, Coefficients)
            return np.asarray(last_step(self._features(basis)) - self.targets)
        images = self.nearest.images(basis, partial(images_under, basis, last_step), self.run)
        return np.asarray(images - self.targets)

    def _places(self, basis: Basis) -> Places:
        """The kernels' answers, with a reach of one spacing."""
        assert self.nearest is not None
        Z, points, targets = self._features(basis), self.nearest.points, self.targets
        means, counts = group_means(targets, self.nearest.kernels[:, 0], basis.n_kernels)
        spacing = spacing_of(means[counts > 0], self.run)
        used = np.flatnonzero(Z.sum(axis=0))
        places = fit_answers(
            Z[:, used], points, basis.centers.points[used], targets, spacing, self.run
        )
        return places[nearest_of(used, basis, self.rows, self.run)]

    def _coefficients(self, basis: Basis, n_reweightings: int) -> Array:
        Z, targets = self._features(basis), self.targets
        # The ridge is that of a row of small weight that lies about one bandwidth from the centre,
        # and wants no slope.
        ridge = self.tuning.extension_ridge * self.basis.two_sigma_squared * basis.is_slope
        V = regress_robustly(
            Z, basis.local_dim + 1, targets, ridge, self.run, n_reweightings=n_reweightings
        )
        starved = np.flatnonzero(Z.sum(axis=0)[~basis.is_slope] < _STARVED)
        if len(starved):
            _fill_in(V, starved, basis, self._soft_features, targets)
        return V

    @cached_property
    def _soft_features(self) -> Matrix:
        return self._features(self.basis)

    def _features(self, basis: Basis) -> Matrix:
        if self.nearest is None:
            return basis.matrix(self.rows.data, self.source, self.run)
        return self.nearest.features(basis, self.run)


def _tried_blend(
    whole: _Regression, held_out: Array, plan: Plan, rng: np.random.Generator
) -> tuple[Blend, Array]:
    """The best of the plan's blends, and by how much it misses rows that it has not seen."""
    others = rng.permutation(np.delete(np.arange(len(whole.targets)), held_out))
    trial = whole[others[: plan.tuning.blend_rows_per_kernel * plan.n_kernels]]
    unseen = whole[held_out]

    @cache
    def misses(blend: Blend) -> Array:
        return unseen.misses(blend, trial.fit(blend, n_reweightings=1))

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
