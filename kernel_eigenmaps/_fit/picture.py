"""The t-SNE picture as a `KernelRecipe`: on one graph, or in parts."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import Array, Matrix
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, GraphOptions
from .._maps import KernelMap, images_under
from .._search import spacing_of
from .._solve import Affinities, Layout, Level, Places, fit_answers
from .alignment import OldPicture
from .kernel_picture import lay_out_kernels, level_of, unpolished
from .kernels import Kernels
from .options import Fit, TSNEOptions
from .plan import Plan, plan_fit
from .recipe import fit_picture
from .steps import with_coefficients


@dataclass(frozen=True)
class PictureRecipe:
    options: TSNEOptions

    def graph_options(self, n_vertices: int) -> GraphOptions:
        """The edges all weigh alike, so a graph of nearly all pairs would say nothing."""
        graph = self.options.graph
        return replace(graph, n_neighbors=min(graph.n_neighbors, max(n_vertices // 3, 1)))

    def plan(self, rows: Rows, rng: np.random.Generator) -> Plan:
        options = self.options
        return plan_fit("t-SNE", rows, options.basis, options.n_components, options.tuning, rng)

    def fit_whole(
        self,
        rows: Rows,
        streams: Streams,
        run: Runner,
        given: Matrix | None = None,
        old: OldPicture | None = None,
    ) -> Fit[KernelMap]:
        plan = self.plan(rows, streams.map)
        run.progress.say(str(plan))
        options = replace(self.options, graph=self.graph_options(len(rows.source)))
        return fit_picture(rows, plan, options, streams, run, given, old)

    def sums_of(self, basis: Basis, rows: Rows, graph: Graph, run: Runner) -> Affinities:
        few = min(self.options.tuning.coarse_active, basis.n_active)
        coarse = basis.with_blend(few, basis.two_sigma_squared)
        return Affinities.of(coarse.matrix(rows.data, rows.source, run), graph.padded_weights, run)

    def fit_from_sums(
        self,
        kernels: Kernels,
        sums: Affinities,
        sample: Rows,
        earlier: KernelMap | OldPicture | None,
        rng: np.random.Generator,
        run: Runner,
    ) -> Fit[KernelMap]:
        options, layout = self.options, self._layout(rng, run)
        with run.stage("laying out"):
            drawn = lay_out_kernels(kernels.basis, sums, sample, earlier, options, layout)
            return unpolished(drawn, kernels, sample, options, run)

    def change_by(
        self, model: KernelMap, rows: Rows, graph: Graph, rng: np.random.Generator, run: Runner
    ) -> Array:
        """The rows start where the map puts them, and each kernel answers their polish."""
        basis, places, tuning = model.basis, model.coefficients, self.options.tuning
        assert isinstance(places, Places)
        count, weights = basis.n_active + 1, graph.padded_weights
        nearest = NearestCenters.of(basis, rows.data, rows.source, count, run, bool(places.slopes))
        start = nearest.images(basis, partial(images_under, basis, places), run)

        coarse = nearest.coarse_features(basis, tuning.coarse_active, run)
        sums, flatness = Affinities.of(coarse, weights, run), np.zeros(basis.n_kernels)
        flatness[sums.masses != 0] = level_of(basis, sums, rows, tuning, run).flatness
        exaggeration = tuning.surface_exaggerations[1]
        level = Level(Affinities.of_rows(weights), flatness[nearest.kernels[:, 0]], exaggeration)
        is_known = np.ones(len(start), bool)
        picture = self._layout(rng, run).polished_around(level, start, start, is_known)[0]

        Z, spacing = nearest.features(basis, run), spacing_of(places.matrix, run)
        used = np.flatnonzero(Z.sum(axis=0))
        centers = basis.centers.points[used]
        answers = fit_answers(Z[:, used], nearest.points, centers, picture, spacing, run)
        change = np.zeros_like(places.table)
        change[used] = answers.table - places.table[used]
        return change

    def changed(self, model: KernelMap, change: Array, sample: Rows, run: Runner) -> KernelMap:
        places = model.coefficients
        assert isinstance(places, Places)
        places = places.with_table(places.table + change, model.basis.centers.points)
        return with_coefficients(model, places, sample, run)

    def _layout(self, rng: np.random.Generator, run: Runner) -> Layout:
        return Layout(self.options.exaggeration, self.options.tuning.schedule, rng, run)
