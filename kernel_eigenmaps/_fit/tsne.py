"""t-SNE among the kernels: Brand's small matrix is laid out, and the rows follow.

    X ──► graph W ──┐
    │               ├──► P = ZWZᵀ ──► layout ──► G(x) settles among the kernels' places
    └───► kernels ──┘

An eigenmap keeps its points from collapsing by a constraint. Here they repel each other instead.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import TINY, Array, Matrix, shortened
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph
from .._maps import KernelMap
from .._search import make_index, query_all, spacing_of
from .._solve import Affinities, Places, kl_divergence, lay_out, lay_out_around, refine
from .alignment import OldPicture
from .kernels import Kernels, place_and_search
from .options import Fit, TSNEOptions
from .plan import Plan, plan_tsne
from .steps import graph_meanwhile, kernel_cells, kernel_map, with_short_inverse
from .tuning import Tuning

_DIMENSION_ROWS = 400  # about this many rows give the data's dimension to within a tenth
_OLD_ROWS = 2**17  # at most this many rows are used to find the kernels in an old picture
_NEAR, _FAR = 5, 20  # the dimension comes from a row's distances to the centres of these ranks


def fit_tsne(
    rows: Rows,
    plan: Plan,
    options: TSNEOptions,
    streams: Streams,
    run: Runner,
    given: Matrix | None,
    old: OldPicture | None,
) -> Fit[KernelMap]:
    with graph_meanwhile(rows, options.graph, streams.graph, run, given) as built_graph:
        kernels, nearest, _ = place_and_search(
            rows, plan, streams.map, run, built_graph.waits_for_cells
        )
        basis = kernels.basis
        graph = built_graph(kernel_cells(basis, rows, run, nearest))

    with run.stage("summing matrices"):
        coarse = nearest.coarse_features(basis, plan.tuning.picture_coarse_active, run)
        affinities = Affinities.of(coarse, graph.padded_weights, run)

    fit = SummedTSNE(options).fit_from_sums(kernels, affinities, rows, old, streams.map, run)
    with run.stage("mapping rows"):
        return replace(fit, embedding=nearest.images(basis, fit.model.coefficients, run))


@dataclass(frozen=True)
class SummedTSNE:
    """This fit as a `SummedRecipe`."""

    options: TSNEOptions

    def plan(self, rows: Rows, rng: np.random.Generator) -> Plan:
        return plan_tsne(rows, self.options, rng)

    def sums_of(self, basis: Basis, rows: Rows, graph: Graph, run: Runner) -> Affinities:
        few = min(self.options.tuning.picture_coarse_active, basis.n_active)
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
        """Lay out the kernels: around an old picture, from the last batch's places, or afresh."""
        basis, options, tuning = kernels.basis, self.options, self.options.tuning
        with run.stage("laying out"):
            used = np.flatnonzero(sums.masses)
            affinities, schedule = sums.among(used).without_negligible(), tuning.schedule
            exaggeration = options.exaggeration * _surface_exaggeration(basis, sample, tuning, run)
            if isinstance(earlier, OldPicture):
                start, is_known = _old_places(basis, used, earlier, sample, run)
                found = shortened(
                    lay_out_around(affinities, start, is_known, exaggeration, schedule, rng, run)
                )
            elif earlier is not None and earlier.coefficients.n_components == options.n_components:
                start = earlier.coefficients.matrix[used]
                found = refine(affinities, start, exaggeration, schedule.last_steps, run)
            else:
                found = lay_out(affinities, options.n_components, exaggeration, schedule, rng, run)
                found = shortened(found - np.average(found, axis=0, weights=affinities.masses))
            reach = _reach(found, affinities.masses, tuning, run)
            places = Places(found[_nearest_of(used, basis, sample, run)], reach)
            model = with_short_inverse(
                kernel_map(kernels, places, sample, options.basis, None, run)
            )
            return Fit(model, None, kl_divergence=kl_divergence(affinities, found, run))


def _old_places(
    basis: Basis, used: Array, old: OldPicture, sample: Rows, run: Runner
) -> tuple[Array, Array]:
    """Each ``used`` kernel's place in the old picture, and whether the old model knows its rows.

    The place is the median of its rows' old places, since their mean could lie in a gap. A kernel
    without rows of its own takes the place of the nearest kernel that has some.
    """
    rows = np.arange(0, len(old.places), len(old.places) // _OLD_ROWS + 1)
    owners = NearestCenters.of(basis, old.data, rows, 1, run).kernels[:, 0]
    owning, counts = np.unique(owners, return_counts=True)
    middles = counts.cumsum() - counts // 2 - 1
    medians = np.column_stack([y[np.lexsort((y, owners))[middles]] for y in old.places[rows].T])
    is_known = np.bincount(owners, old.is_familiar[rows])[owning] >= counts / 2
    lenders = _nearest_of(owning, basis, sample, run)[used]
    return medians[lenders], is_known[lenders]


def _surface_exaggeration(basis: Basis, sample: Rows, tuning: Tuning, run: Runner) -> float:
    """The further exaggeration that data of low dimension needs; 1 for other data.

    The dimension n is measured on the centres: four times as many lie within 4^(1/n) times the
    distance.
    """
    if basis.n_kernels <= tuning.schedule.smallest_level:  # so small a layout does not tear
        return 1.0
    rows = sample.distinct[:: len(sample.distinct) // _DIMENSION_ROWS + 1]
    squared = NearestCenters.of(basis, sample.data, rows, _FAR, run).squared.clip(TINY, 1 / TINY)
    growth = np.median(np.log(squared[:, _FAR - 1]) - np.log(squared[:, _NEAR - 1])) / 2
    dimension = np.log(_FAR / _NEAR) / max(growth, 1e-9)
    return float(np.interp(dimension, tuning.surface_dimensions, (tuning.surface_exaggeration, 1)))


def _reach(places: Array, masses: Array, tuning: Tuning, run: Runner) -> float:
    spacings = min(tuning.picture_reach * np.sqrt(masses.mean()), tuning.longest_picture_reach)
    return float(spacings * spacing_of(places, run))


def _nearest_of(used: Array, basis: Basis, sample: Rows, run: Runner) -> Array:
    """For every kernel, the position of the nearest among the ``used`` ones.

    A kernel that no row has a share in feels no force, and so it borrows that one's place.
    """
    positions, centers = np.full(basis.n_kernels, -1), basis.centers.points
    positions[used] = np.arange(len(used))
    unused = np.flatnonzero(positions < 0)
    if len(unused):
        index = make_index(centers[used], sample.metric, run)
        positions[unused] = query_all(index, centers, 1, run, unused)[1][:, 0]
    return positions
