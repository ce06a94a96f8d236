"""A picture's targets: t-SNE among the kernels, on P = ZWZᵀ, and then among the rows, on W.

An eigenmap keeps its points from collapsing by a constraint. Here they repel each other instead.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import Array, shortened
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph
from .._maps import KernelMap, images_under
from .._search import RANKS, dimensions_of, make_index, query_all, spacing_of
from .._solve import (
    Affinities,
    Descent,
    Layout,
    Level,
    Nearest,
    Places,
    are_squares,
    diffused,
    linked,
)
from .alignment import OldPicture
from .kernels import Kernels, PlacedKernels, nearest_of
from .options import Fit, TSNEOptions
from .steps import kernel_map, shortened_map
from .tuning import Tuning

_OLD_ROWS = 2**17  # at most this many rows are used to find the kernels in an old picture
_PROBES = 100  # the distances among this many centres tell whether a metric is a square


@dataclass(frozen=True)
class KernelPicture:
    level: Level  # of the kernels that have some mass
    found: Array  # their places
    lenders: Array  # (K,) for every kernel, the position of the nearest among those
    reach: float

    @property
    def places(self) -> Places:
        return Places(self.found[self.lenders], self.reach)


def first_picture(
    placed: PlacedKernels,
    graph: Graph,
    rows: Rows,
    old: OldPicture | None,
    options: TSNEOptions,
    layout: Layout,
) -> tuple[KernelPicture, Array, Array]:
    """The kernels' picture; and each vertex's place in it, and flatness."""
    basis, nearest, run = placed.kernels.basis, placed.nearest, layout.run
    assert nearest is not None
    with run.stage("summing matrices"):
        coarse = nearest.coarse_features(basis, options.tuning.coarse_active, run)
        sums = Affinities.of(coarse, graph.padded_weights, run)
    with run.stage("laying out"):
        drawn = lay_out_kernels(basis, sums, rows, old, options, layout)
        places = nearest.images(basis, partial(images_under, basis, drawn.places), run)
    return drawn, places, drawn.level.flatness[drawn.lenders][nearest.kernels[:, 0]]


def polished_picture(
    start: Array,
    flatness: Array,
    graph: Graph,
    rows: Rows,
    old: OldPicture | None,
    tuning: Tuning,
    layout: Layout,
) -> tuple[Array, float]:
    """t-SNE of the vertices, and its divergence."""
    with layout.run.stage("polishing"):
        affinities = Affinities.of_rows(graph.padded_weights)
        level = Level(affinities, flatness, tuning.surface_exaggerations[1])
        if old is None:
            return layout.polished(level, start)
        old_places, is_known = old.places[rows.source], old.is_familiar[rows.source]
        return layout.polished_around(level, start, old_places, is_known)


def unpolished(
    drawn: KernelPicture, kernels: Kernels, sample: Rows, options: TSNEOptions, run: Runner
) -> Fit[KernelMap]:
    """The map of the kernels' picture itself."""
    model = shortened_map(kernel_map(kernels, drawn.places, sample, options.basis, None, run))
    return Fit(model, None, kl_divergence=Descent(drawn.level, drawn.found, run).kl_divergence())


def lay_out_kernels(
    basis: Basis,
    sums: Affinities,
    sample: Rows,
    earlier: KernelMap | OldPicture | None,
    options: TSNEOptions,
    layout: Layout,
) -> KernelPicture:
    """Around an old picture, from the last batch's places, or afresh."""
    tuning, run, used = options.tuning, layout.run, np.flatnonzero(sums.masses)
    level = level_of(basis, sums, sample, tuning, run)
    masses = level.affinities.masses

    if isinstance(earlier, OldPicture):
        found = shortened(layout.around(level, *_old_places(basis, used, earlier, sample, run)))
    elif earlier is not None:
        found = layout.onwards(level, earlier.coefficients.matrix[used])
    else:
        found = layout.afresh(level, options.n_components, _search_among(basis, used, sample, run))
        found = shortened(found - np.average(found, axis=0, weights=masses))
    spacings = tuning.picture_reach * min(np.sqrt(masses.mean()), tuning.most_crowding)
    reach = float(spacings * spacing_of(found, run))
    return KernelPicture(level, found, nearest_of(used, basis, sample, run), reach)


def level_of(basis: Basis, sums: Affinities, sample: Rows, tuning: Tuning, run: Runner) -> Level:
    """The kernels that have some mass, each with its flatness and its links."""
    used = np.flatnonzero(sums.masses)
    affinities = sums.among(used).without_negligible()
    search = _search_among(basis, used, sample, run)
    everyone, flatness = np.arange(len(used)), np.zeros(len(used))
    lengths, neighbors = search(everyone, everyone, min(RANKS[-1] + 1, len(used)))
    if len(used) > tuning.schedule.smallest_level:  # a smaller layout does not tear
        probes = everyone[:_PROBES]
        power = 2 if sample.metric and are_squares(*search(probes, probes, len(probes))) else 1
        # A patch that is judged unlike its surroundings would tear away from them.
        dimensions = power * dimensions_of(lengths, partial(diffused, affinities))
        flatness = np.interp(dimensions, tuning.surface_dimensions, (1, 0))
    return linked(Level(affinities, flatness, tuning.surface_exaggerations[0]), neighbors)


def _search_among(basis: Basis, used: Array, sample: Rows, run: Runner) -> Nearest:
    centers = basis.centers.points[used]

    def search(kernels: Array, among: Array, count: int) -> tuple[Array, Array]:
        index = make_index(centers[among], sample.metric, run)
        squared, positions = query_all(index, centers[kernels], count, run)
        return np.sqrt(squared), positions

    return search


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
    lenders = nearest_of(owning, basis, sample, run)[used]
    return medians[lenders], is_known[lenders]
