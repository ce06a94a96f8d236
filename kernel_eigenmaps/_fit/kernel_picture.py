"""The kernels' picture: t-SNE among the kernels, which needs nothing of a graph but its sums."""

from dataclasses import dataclass

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import Array, shortened
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap
from .._search import make_index, query_all, spacing_of
from .._solve import (
    RANKS,
    Affinities,
    Layout,
    Level,
    Nearest,
    Places,
    are_squares,
    dimensions_of,
    linked,
)
from .alignment import OldPicture
from .kernels import nearest_of
from .options import TSNEOptions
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
    affinities, search = (
        sums.among(used).without_negligible(),
        _search_among(basis, used, sample, run),
    )
    everyone, flatness = np.arange(len(used)), np.zeros(len(used))
    lengths, neighbors = search(everyone, everyone, min(RANKS[-1] + 1, len(used)))
    if len(used) > tuning.schedule.smallest_level:  # a smaller layout does not tear
        probes = everyone[:_PROBES]
        power = 2 if sample.metric and are_squares(*search(probes, probes, len(probes))) else 1
        dimensions = power * dimensions_of(affinities, lengths)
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
