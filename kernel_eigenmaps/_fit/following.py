"""Fitting the kernels to targets: choosing their blend on held-out rows, and then regressing.

Smooth targets want a soft blend, which averages noise away. But a picture such as t-SNE's has
separate clusters, and a soft blend drops rows into the gaps between them. A sharp blend avoids
that, and so does settling among the kernels' answers.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import TINY, Array, Matrix, take_rows
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph
from .._maps import KernelMap, images_under
from .._search import group_means, make_index, query_all, spacing_of
from .._solve import Coefficients, Features, Places, fit_answers, regress
from .kernels import Kernels, PlacedKernels, nearest_of
from .options import KernelOptions
from .plan import Plan
from .steps import basis_features, kernel_map, slope_penalty
from .tuning import Blend, Tuning

_JUDGED_ROWS = 2048  # this many rows give a residual to about two digits
_TRIED_COLUMNS = 4  # this many of the eigenvectors tell which blend suits them all
# With fewer rows than this for each eigenvector, the last ones vary from row to row. The regression
# then creeps, and needs a tighter tolerance.
_EASY_ROWS = 64
_STARVED = 0.01  # a kernel whose weights over all the rows sum to less than this cannot be fitted
_NEGLIGIBLE = 0.01  # a miss below this many standard deviations of the targets counts as none


def follow_eigenvectors(
    placed: PlacedKernels,
    vectors: Array,
    graph: Graph,
    rows: Rows,
    plan: Plan,
    options: KernelOptions,
    rng: np.random.Generator,
    run: Runner,
) -> tuple[Kernels, Coefficients, Features]:
    """The blended kernels, their coefficients, and Z on all the vertices."""
    nearest, basis = placed.nearest, placed.kernels.basis
    targets = np.multiply(vectors, np.sqrt(graph.degrees.sum()), order="C")
    whole = _Regression.of(placed, targets, rows, plan.tuning, run, graph, options)
    blend = plan.blends[0]
    if len(plan.blends) > 1 and len(placed.held_out):
        spread = np.linspace(0, targets.shape[1] - 1, min(_TRIED_COLUMNS, targets.shape[1]))
        few = replace(whole, targets=targets.take(spread.astype(int), axis=1))
        blend = _tried_blend(few, placed.held_out, plan, rng)[0]
    sample, basis = whole.sampled(), _blended(basis, blend)
    Z = sample.features(blend)
    matrix, features = sample.coefficients(Z, is_trial=False), Features.of(Z)
    if nearest is None or not basis.normalize:
        features = basis_features(basis, rows, run)
    elif sample is not whole:
        shape = len(targets), basis.size
        features = Features(partial(nearest.evaluate, basis), shape, is_sparse=True)
    # The regression is on kernels that sum to one, so a map on others divides by their sum.
    divisor = None if basis.normalize else 1.0 - basis.is_slope
    return replace(placed.kernels, basis=basis), Coefficients.linear(matrix, divisor), features


def follow_picture(
    placed: PlacedKernels,
    picture: Array,
    rows: Rows,
    plan: Plan,
    rng: np.random.Generator,
    run: Runner,
) -> tuple[KernelMap, Array]:
    """The map, and by how much it misses rows that it has not seen."""
    middle, tuning = picture.mean(axis=0), plan.tuning
    spread = float(np.sqrt(np.square(picture - middle).mean())) or 1.0
    targets = (picture - middle) / spread
    whole = _Regression.of(placed, targets, rows, tuning, run)
    if len(placed.held_out):
        with run.stage("choosing the blend"):
            blend, misses = _tried_blend(whole, placed.held_out, plan, rng)
    else:
        blend = plan.blends[0 if plan.settles else len(plan.blends) // 2]
        misses = _misses_of_neighbors(rows, targets, run)
    with run.stage("solving"):
        last_step = whole.fit(blend, is_trial=False)
        if isinstance(last_step, Places):
            last_step = last_step.in_units(spread, middle)
        else:
            last_step = Coefficients(last_step.matrix * spread, middle)
        kernels = replace(placed.kernels, basis=_blended(placed.kernels.basis, blend))
        return kernel_map(kernels, last_step, rows, plan.basis, None, run), misses * spread


def images_of_all(model: KernelMap, placed: PlacedKernels, rows: Rows, run: Runner) -> Array:
    """The vertices' images. Only those whose kernels are not known need a search."""
    rest = np.arange(len(rows.source))
    images = np.empty((len(rest), model.coefficients.n_components))
    with run.stage("mapping rows"):
        if placed.nearest is not None:
            last_step = partial(images_under, model.basis, model.coefficients)
            images[placed.vertices] = placed.nearest.images(model.basis, last_step, run)
            rest = np.delete(rest, placed.vertices)
        if len(rest):
            images[rest] = run.fill(
                lambda block: model(take_rows(rows.data, rows.source[rest[block]])),
                (len(rest), images.shape[1]),
                model.basis.block_rows,
                np.float64,
            )
    return images


def _blended(basis: Basis, blend: Blend) -> Basis:
    return basis.with_blend(blend.n_active, blend.widening * basis.two_sigma_squared)


@dataclass(frozen=True)
class _Regression:
    """Fitting any blend of the kernels to the targets of some vertices."""

    basis: Basis  # normalised, and before any blend is applied
    rows: Rows
    vertices: Array
    nearest: NearestCenters | None  # of those; None if every kernel is active
    targets: Array  # of those, with unit variance
    tuning: Tuning
    run: Runner
    graph: Graph | None  # the one whose eigenvectors the targets are
    options: KernelOptions | None  # of that eigenmap

    @classmethod
    def of(
        cls,
        placed: PlacedKernels,
        targets: Array,
        rows: Rows,
        tuning: Tuning,
        run: Runner,
        graph: Graph | None = None,
        options: KernelOptions | None = None,
    ) -> "_Regression":
        basis, vertices = replace(placed.kernels.basis, normalize=True), placed.vertices
        targets = targets if len(vertices) == len(targets) else targets[vertices]
        return cls(basis, rows, vertices, placed.nearest, targets, tuning, run, graph, options)

    def __getitem__(self, chosen: Array) -> "_Regression":
        nearest = None if self.nearest is None else self.nearest[chosen]
        vertices, targets = self.vertices[chosen], self.targets.take(chosen, axis=0)
        return replace(self, vertices=vertices, nearest=nearest, targets=targets)

    def sampled(self) -> "_Regression":
        """On an even sample of the rows, plus all those of a kernel that the sample starves."""
        wanted, n_kernels = self.tuning.regression_rows_per_kernel, self.basis.n_kernels
        step = len(self.vertices) // max(wanted * n_kernels, self.tuning.scale_rows)
        if step < 2:
            return self
        chosen = np.zeros(len(self.vertices), bool)
        if self.nearest is not None:
            owners = self.nearest.kernels[:, 0]
            chosen = (np.bincount(owners[::step], minlength=n_kernels) < wanted // 10)[owners]
        chosen[::step] = True
        return self[np.flatnonzero(chosen)]

    def features(self, blend: Blend) -> Matrix:
        basis = _blended(self.basis, blend)
        if self.nearest is None:
            return basis.matrix(self.rows.data, self.rows.source[self.vertices], self.run)
        return self.nearest.features(basis, self.run)

    def fit(self, blend: Blend, is_trial: bool) -> Coefficients | Places:
        if blend.reach is None:
            return Coefficients.linear(self.coefficients(self.features(blend), is_trial))
        places = self._places(self.features(blend))
        return replace(places, reach=blend.reach * places.reach)

    def misses(self, blend: Blend, last_step: Coefficients | Places) -> Array:
        basis = _blended(self.basis, blend)
        if self.nearest is None:
            assert isinstance(last_step, Coefficients)
            return np.asarray(last_step(self.features(blend)) - self.targets)
        images = self.nearest.images(basis, partial(images_under, basis, last_step), self.run)
        return np.asarray(images - self.targets)

    def _places(self, Z: Matrix) -> Places:
        """The kernels' answers, with a reach of one spacing."""
        assert self.nearest is not None
        basis, points, targets = self.basis, self.nearest.points, self.targets
        means, counts = group_means(targets, self.nearest.kernels[:, 0], basis.n_kernels)
        spacing = spacing_of(means[counts > 0], self.run)
        used = np.flatnonzero(Z.sum(axis=0))
        places = fit_answers(
            Z[:, used], points, basis.centers.points[used], targets, spacing, self.run
        )
        return places[nearest_of(used, basis, self.rows, self.run)]

    def coefficients(self, Z: Matrix, is_trial: bool) -> Array:
        """Eigenvectors are followed by degree, and a picture robustly. A trial stops early."""
        basis, targets, block, run = self.basis, self.targets, self.basis.local_dim + 1, self.run
        if self.graph is not None and self.options is not None:
            degrees, spacing = self.graph.degrees[self.vertices], self.graph.spacing[self.vertices]
            share, features = self.options.solve.ridge, Features.of(Z)
            ridge = slope_penalty(basis, features, self.rows, degrees, spacing, share, run)
            ease = min(len(targets) / (_EASY_ROWS * targets.shape[1]), 1)
            tolerance = 1.0 if is_trial else self.options.tolerance / 8 * ease**2
            return regress(Z, block, targets, degrees, ridge, run, tolerance=tolerance)
        # The ridge is that of a row of small weight that lies about one bandwidth from the centre,
        # and wants no slope.
        ridge = self.tuning.extension_ridge * basis.two_sigma_squared * basis.is_slope
        n_reweightings = 1 if is_trial else self.tuning.extension_reweightings
        V = regress(Z, block, targets, np.ones(len(targets)), ridge, run, n_reweightings)
        starved = np.flatnonzero(Z.sum(axis=0)[~basis.is_slope] < _STARVED)
        if len(starved):  # such a kernel gets the mean of the rows around it, and no slopes
            constants = starved * block + basis.local_dim
            around = self.features(Blend(basis.n_active, 1.0))[:, constants]
            V.reshape(basis.n_kernels, block, -1)[starved] = 0
            V[constants] = around.T @ targets / around.sum(axis=0).clip(TINY)[:, None]
        return V


def _tried_blend(
    whole: _Regression, held_out: Array, plan: Plan, rng: np.random.Generator
) -> tuple[Blend, Array]:
    """The first of the plan's blends that is within its margin of the rest; and its misses."""
    held_out = np.searchsorted(whole.vertices, held_out)
    others = rng.permutation(np.delete(np.arange(len(whole.targets)), held_out))
    trial = whole[np.sort(others[: plan.tuning.blend_rows_per_kernel * plan.n_kernels])]
    unseen = whole[held_out]
    misses = whole.run.map(
        lambda blend: unseen.misses(blend, trial.fit(blend, is_trial=True)), plan.blends
    )
    # Errors are compared by their geometric means, which a few rows in a wrong cluster hardly move.
    logs = np.log(np.sqrt(np.square(misses).mean(axis=2)) + _NEGLIGIBLE)
    for at, blend in enumerate(plan.blends[:-1]):
        excess = logs[at] - logs[at + 1 :]
        doubt = blend.caution * excess.std(axis=1) / len(held_out) ** 0.5
        if np.exp(excess.mean(axis=1) + doubt).max() <= blend.margin:
            return blend, misses[at]
    return plan.blends[-1], misses[-1]


def _misses_of_neighbors(rows: Rows, targets: Array, run: Runner) -> Array:
    """Estimate the misses where every row has a kernel, so that none can be held out.

    A row that had been held out would land on its nearest other row.
    """
    vertices = np.arange(len(targets))[:: len(targets) // _JUDGED_ROWS + 1]
    found = query_all(make_index(rows.points, rows.metric, run), rows.points, 2, run, vertices)[1]
    others = np.where(found[:, 0] == vertices, found[:, 1], found[:, 0])
    return np.asarray(targets[others] - targets[vertices])
