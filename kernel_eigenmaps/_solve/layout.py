"""A t-SNE picture in levels: merged kernels, the kernels themselves, and the rows.

t-SNE needs hundreds of steps to arrange the groups, and only a few for the detail. So the kernels
are merged, again and again, and the smallest level is laid out first. Each larger one starts from
the places of the last.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orthogonal_procrustes

from .._core.arrays import TINY, Array, csr_from_rows, squared_norms
from .._core.runner import Runner
from .affinities import Affinities
from .descent import Descent, Level, Springs
from .merging import merged_groups
from .starting import first_places

# Given some kernels, some others and a count, it returns each one's distances from that many of the
# nearest among the others, and their positions.
Nearest = Callable[[Array, Array, int], tuple[Array, Array]]

_MERGED_AT_ONCE = 4  # about this many kernels merge into one
_SMOOTHING = 0.8  # the share of the way that `_smoothed` moves a point
# Each kernel is linked to this many nearest centres, with this share of its weight in all. That is
# too weak to blur the graph, and enough to arrange groups that share no edge.
_LINKS, _LINK_SHARE = 6, 0.15


@dataclass(frozen=True)
class Schedule:
    """How long the layout runs. More steps lower the divergence, and hardly change the picture."""

    smallest_level: int = 200  # a level with at most this many kernels is not merged any further
    merged_steps: int = 100  # steps on each merged level
    kernel_steps: int = 80  # steps on the kernels themselves
    row_steps: int = 48  # steps on the rows, where a step costs most
    # Each level between the smallest and the kernels starts with this exaggeration, which then
    # fades. It draws together the parts of a cluster that started apart.
    early_exaggeration: float = 4.0
    # A refit holds an old picture by springs, as shares of a point's attraction to close
    # neighbours. The weak one leaves room for new kinds of rows. The strong one is for a refit in
    # which under this share of the rows is novel, as about 1% always are.
    weak_spring: float = 0.001
    strong_spring: float = 0.03
    few_novel: float = 0.05

    def fading(self, exaggeration: float, n_steps: int) -> Array:
        return np.geomspace(max(self.early_exaggeration, exaggeration), exaggeration, n_steps)


@dataclass(frozen=True)
class Layout:
    exaggeration: float
    schedule: Schedule
    rng: np.random.Generator
    run: Runner

    def afresh(self, kernels: Level, n_components: int, nearest: Nearest) -> Array:
        """The kernels' places, (K, d)."""
        schedule, heaviest = self.schedule, np.arange(len(kernels))
        levels, groups = [kernels], []
        while len(levels[-1]) > schedule.smallest_level:
            size = max(len(levels[-1]) // _MERGED_AT_ONCE, schedule.smallest_level // 2)
            merged = merged_groups(levels[-1].affinities.couplings, size)
            if merged.max() > 0.8 * len(merged):  # most of them are coupled to nothing
                owners = nearest(heaviest, heaviest[:size], 1)[1][:, 0]
                merged = np.unique(owners, return_inverse=True)[1]
            by_mass = np.lexsort((levels[-1].affinities.masses, merged))
            heaviest = heaviest[by_mass[np.bincount(merged).cumsum() - 1]]
            groups.append(merged)
            neighbors = nearest(heaviest, heaviest, min(_LINKS + 1, len(heaviest)))[1]
            levels.append(linked(levels[-1].merged(merged), neighbors))

        distances = nearest(heaviest, heaviest, len(heaviest))
        start = first_places(levels[-1], *distances, n_components)
        steady = np.full(schedule.merged_steps, self.exaggeration)
        places = Descent(levels[-1], start, self.run).run(steady, self.rng)
        for level, merged in zip(levels[-2::-1], groups[::-1], strict=True):
            places = _smoothed(level.affinities, places[merged])
            if level is not levels[0]:
                fading = schedule.fading(self.exaggeration, schedule.merged_steps)
                places = Descent(level, places, self.run).run(fading, self.rng)
        return self.onwards(levels[0], places)

    def onwards(self, kernels: Level, start: Array) -> Array:
        """The kernels' places after some more steps from these."""
        steady = np.full(self.schedule.kernel_steps, self.exaggeration)
        return Descent(kernels, start, self.run).run(steady, self.rng)

    def around(self, kernels: Level, old: Array, is_known: Array) -> Array:
        """The kernels' places near the ``old`` ones, and in their units.

        A spring holds each known kernel to its old place. The others are free, and the early
        exaggeration gathers them into groups, which then push their way in between the old ones.
        """
        if is_known.sum() <= old.shape[1]:
            is_known = np.ones(len(old), bool)
        schedule, affinities = self.schedule, kernels.affinities
        anchors = Descent.at_natural_size(kernels, old, self.exaggeration, self.run).places
        start = np.where(is_known[:, None], anchors, _smoothed(affinities, anchors))
        exaggerations = np.full(2 * schedule.kernel_steps, self.exaggeration)
        spring = schedule.strong_spring
        if np.average(~is_known, weights=affinities.masses) > schedule.few_novel:
            early = schedule.fading(self.exaggeration, schedule.merged_steps)
            exaggerations, spring = np.r_[early, exaggerations], schedule.weak_spring
        springs = Springs(anchors, spring * is_known)
        places = Descent(kernels, start, self.run).run(exaggerations, self.rng, springs)
        return _superimposed(places, old, affinities.masses * is_known)

    def polished(self, rows: Level, start: Array) -> tuple[Array, float]:
        """The rows' places after t-SNE from a ``start`` in any units, and their divergence."""
        descent = Descent.at_natural_size(rows, start, self.exaggeration, self.run)
        places = descent.run(np.full(self.schedule.row_steps, self.exaggeration), self.rng)
        return places - places.mean(axis=0), descent.kl_divergence()

    def polished_around(
        self, rows: Level, start: Array, old: Array, is_known: Array
    ) -> tuple[Array, float]:
        """As `polished`, near the ``old`` places and in their units, which the ``start`` has.

        Unless it has made room for new kinds of rows, the old places are the better start.
        """
        if np.mean(~is_known) <= self.schedule.few_novel:
            start = np.where(is_known[:, None], old, start)
        descent = Descent.at_natural_size(rows, start, self.exaggeration, self.run)
        anchors = _superimposed(old, descent.places, is_known)
        springs = Springs(anchors, self.schedule.weak_spring * is_known)
        places = descent.run(np.full(self.schedule.row_steps, self.exaggeration), self.rng, springs)
        return _superimposed(places, old, is_known), descent.kl_divergence()


def linked(level: Level, neighbors: Array) -> Level:
    """The level with weak links to the first of each point's ``neighbors`` among the centres.

    A surface gets none, for they would lead across its folds.
    """
    affinities, heads = level.affinities, neighbors[:, : _LINKS + 1]
    # A point that has no edge at all is linked as strongly as its mass would usually be coupled.
    degree_by_mass = affinities.couplings.sum() / affinities.masses.sum() or 1
    weights = affinities.masses * (1 - level.flatness) * degree_by_mass * _LINK_SHARE / (2 * _LINKS)
    values = weights[:, None] * (heads != np.arange(len(level))[:, None])
    links = csr_from_rows(values, heads, len(level))
    couplings = (affinities.couplings + links + links.T).tocsr()
    return replace(level, affinities=Affinities(couplings, affinities.masses))


def _superimposed(places: Array, target: Array, weights: Array) -> Array:
    """The places, shifted, turned and scaled alike in all directions, to lie nearest the target."""
    middle, target_middle = (np.average(Y, axis=0, weights=weights) for Y in (places, target))
    offsets, roots = places - middle, np.sqrt(weights, dtype=float)[:, None]
    turn, overlap = orthogonal_procrustes(roots * offsets, roots * (target - target_middle))
    scale = overlap / max(weights @ squared_norms(offsets), TINY)
    return np.asarray(offsets @ turn * (scale or 1.0) + target_middle)


def _smoothed(affinities: Affinities, places: Array) -> Array:
    """Each point moves most of the way to the mean of its neighbours.

    A kernel was merged by its strongest coupling alone, which in noisy data often leads into
    another cluster. The descent could not bring it back from there, for attraction fades with
    distance.
    """
    degrees = affinities.couplings.sum(axis=1)[:, None]
    offsets = (affinities.couplings @ places - degrees * places) / degrees.clip(TINY)
    return np.asarray(places + _SMOOTHING * offsets)
