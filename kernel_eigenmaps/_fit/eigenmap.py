"""The eigenmap as a `KernelRecipe`: on one graph, or in parts."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import orthogonal_procrustes

from .._basis import Basis, images_of
from .._core.arrays import TINY, Array, Matrix, shortened, squared_norms
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, GraphOptions
from .._maps import KernelMap, images_under
from .._solve import Coefficients, Features, Sums, regress, signs, solve_sums
from .alignment import OldPicture
from .brand import fit_brand, is_large_problem, sum_graph
from .eigenvectors import spectrum_of
from .judging import require_enough_modes, warn_if_uncovered
from .kernels import Kernels
from .options import Fit, KernelOptions
from .plan import Plan, Recipe, plan_fit
from .recipe import fit_eigenmap
from .steps import kernel_map, slope_penalty, with_coefficients


@dataclass(frozen=True)
class EigenmapRecipe:
    options: KernelOptions

    def graph_options(self, n_vertices: int) -> GraphOptions:
        return self.options.graph

    def plan(self, rows: Rows, rng: np.random.Generator) -> Plan:
        options = self.options
        recipe: Recipe = "polished" if options.polishes else "Brand's"
        return plan_fit(recipe, rows, options.basis, options.n_components, options.tuning, rng)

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
        fit = fit_eigenmap if plan.recipe == "polished" else fit_brand
        return fit(rows, plan, self.options, streams, run, given)

    def sums_of(self, basis: Basis, rows: Rows, graph: Graph, run: Runner) -> Sums:
        return sum_graph(basis, rows, graph, self.options.solve.ridge, run)[1]

    def fit_from_sums(
        self,
        kernels: Kernels,
        sums: Sums,
        sample: Rows,
        earlier: KernelMap | OldPicture | None,
        rng: np.random.Generator,
        run: Runner,
    ) -> Fit[KernelMap]:
        """Solve the summed problem.

        The rows are no longer at hand. So each coordinate's scale comes from the summed ZDZᵀ, and
        its sign from the centres' images.
        """
        basis, options, count = kernels.basis, self.options, self.options.n_components
        with run.stage("solving", large_algebra=is_large_problem(basis)):
            values, coefficients = solve_sums(sums, count, options.solve.variant, basis.constant)
            require_enough_modes(values, count, basis)
            V, b = coefficients.matrix, coefficients.intercept
            squares = np.einsum("ij,ij->j", V, sums.mass @ V) + 2 * b * (sums.moments @ V)
            sizes = np.sqrt((squares / sums.volume + b**2).clip(TINY))
            last_step = partial(images_under, basis, coefficients)
            factors = signs(images_of(basis, last_step, basis.centers.points, run)) / sizes
            coefficients = coefficients.select(slice(None), factors)
            if not basis.normalize:
                features = Features.of(basis.matrix(sample.data, sample.spot_check, run))
                warn_if_uncovered(basis, features, coefficients, run)
            model = kernel_map(kernels, coefficients, sample, options.basis, options.graph, run)
        return Fit(model, values)

    def change_by(
        self, model: KernelMap, rows: Rows, graph: Graph, rng: np.random.Generator, run: Runner
    ) -> Array:
        """The graph's own eigenvectors are turned towards the map, which follows the difference."""
        basis, options, degrees = model.basis, self.options, graph.degrees
        features = Features.of(basis.matrix(rows.data, rows.source, run))
        images = features.times(model.coefficients.matrix, run)
        count, tuning = options.n_components, options.tuning
        vectors = spectrum_of(
            graph, count, options.tolerance, rows=rows, tuning=tuning, run=run, start=images
        ).vectors[:, :count]
        turn = orthogonal_procrustes(vectors * degrees[:, None], images)[0]
        misses = vectors @ turn * np.sqrt(degrees.sum()) - images
        ridge = slope_penalty(
            basis, features, rows, degrees, graph.spacing, options.solve.ridge, run
        )
        return regress(features.stored, basis.local_dim + 1, misses, degrees, ridge, run)

    def changed(self, model: KernelMap, change: Array, sample: Rows, run: Runner) -> KernelMap:
        """Each coordinate keeps its size, which a mean of unlike eigenvectors would shrink."""
        before = model.coefficients.matrix
        after = before + change
        old, new = (squared_norms(V[~model.basis.is_slope].T).clip(TINY) for V in (before, after))
        coefficients = Coefficients.linear(shortened(after * np.sqrt(old / new)))
        return with_coefficients(model, coefficients, sample, run)
