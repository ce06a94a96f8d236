"""t-SNE among the kernels: the places v_k that minimise KL(P ‖ Q).

P_kl is how strongly the graph couples two kernels. Q_kl is proportional to m_k m_l q_kl, where m
holds the kernels' masses and q_kl = 1 / (1 + |v_k - v_l|²).

A step costs the square of the number of kernels. So the kernels are merged, again and again, and
the smallest problem is laid out first. Each larger one starts from the places of the last, and
needs only a few steps.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.sparse import csgraph

from .._core.arrays import TINY, Array, csr_arrays, entry_rows, squared_norms
from .._core.runner import Runner
from .._loops import loops
from .affinities import Affinities
from .cholesky import rescaled
from .merging import merged_groups

# About this many kernels merge into one, so that each level costs a sixteenth of the next.
_MERGED_AT_ONCE = 4
_SMOOTHING = 0.8  # the share of the way that `_smoothed` moves a kernel
# The first picture comes from shortest paths to this many of the first kernels, which are in random
# order.
_LANDMARKS = 64
_UNREACHED = 1.2  # separate components count as this many times the longest path apart
_START_SIZE = 1.0  # the spread of the first picture. A larger one tears or twists as it relaxes
_JITTER = 0.01  # separates places that start as one, which no force could do
_MOMENTUM = 0.8  # this and the three numbers of the gains below are t-SNE's usual values
_GAIN_RISE, _GAIN_FALL, _LEAST_GAIN = 0.2, 0.8, 0.05
_LONGEST_MOVE = 5.0  # the most that a coordinate moves in one step, so that no kernel is flung out
_LEAST_SPREAD, _SPREAD_STEPS = 0.03, 4  # see `_kept_open`, which runs once in so many steps
_NATURAL_SIZES = 1.0, 64.0  # the spread of a finished layout lies between these
_SIZE_HALVINGS = 7  # this many bisections of that range find the spread to a few percent
_BLOCK_PAIRS, _MOST_BLOCKS = 2**20, 8  # a block with fewer pairs does not repay waking a thread


@dataclass(frozen=True)
class Schedule:
    """How long the layout runs. More steps lower the divergence, and hardly change the picture."""

    smallest_level: int = 200  # a level with at most this many kernels is not merged any further
    merged_steps: int = 100  # steps on each merged level
    last_steps: int = 80  # steps on the kernels themselves, where a step costs most
    # Each level between the smallest and the last starts with this exaggeration, which then fades.
    # It draws together the parts of a cluster that started apart.
    early_exaggeration: float = 4.0
    # A refit that keeps an old picture. A stronger spring moves the old rows less, and leaves new
    # kinds of rows less room.
    aligned_steps: int = 150  # steps after the early exaggeration has faded
    spring: float = 0.001  # as a share of a kernel's attraction to close neighbours


def lay_out(
    affinities: Affinities,
    n_components: int,
    exaggeration: float,
    schedule: Schedule,
    rng: np.random.Generator,
    run: Runner,
) -> Array:
    """Lay out the kernels afresh, and return their places (K, d). Each must have some mass."""
    levels, groups = [affinities], []
    while len(levels[-1]) > schedule.smallest_level:
        size = max(len(levels[-1]) // _MERGED_AT_ONCE, schedule.smallest_level // 2)
        merged = merged_groups(levels[-1].couplings, size)
        if merged.max() > 0.8 * len(merged):  # most of them are coupled to nothing
            break
        groups.append(merged)
        levels.append(levels[-1].merged(merged))

    start = _jittered(_unrolled(levels[-1], n_components), rng)
    places = _descend(levels[-1], start, np.full(schedule.merged_steps, exaggeration), run)
    early = max(schedule.early_exaggeration, exaggeration)
    fading = np.geomspace(early, exaggeration, schedule.merged_steps)
    for level, merged in zip(levels[-2::-1], groups[::-1], strict=True):
        places = _jittered(_smoothed(level, places[merged]), rng)
        if level is not affinities:
            places = _descend(level, places, fading, run)
    return refine(affinities, places, exaggeration, schedule.last_steps, run)


def lay_out_around(
    affinities: Affinities,
    old: Array,
    is_known: Array,
    exaggeration: float,
    schedule: Schedule,
    rng: np.random.Generator,
    run: Runner,
) -> Array:
    """Places near the ``old`` ones, and in their units.

    A weak spring holds each known kernel to its old place. The others are free, and the early
    exaggeration gathers them into groups, which then push their way in between the old ones.
    """
    if is_known.sum() <= old.shape[1]:
        is_known = np.ones(len(old), bool)
    anchors = _at_natural_size(affinities, old, exaggeration, run)
    start = np.where(is_known[:, None], anchors, _smoothed(affinities, anchors))
    early = max(schedule.early_exaggeration, exaggeration)
    fading = np.geomspace(early, exaggeration, schedule.merged_steps)
    exaggerations = np.r_[fading, np.full(schedule.aligned_steps, exaggeration)]
    springs = _Springs(anchors, schedule.spring * is_known)
    places = _descend(affinities, _jittered(start, rng), exaggerations, run, springs)
    return _superimposed(places, old, affinities.masses * is_known)


def _at_natural_size(
    affinities: Affinities, places: Array, exaggeration: float, run: Runner
) -> Array:
    """The places, centred and scaled so that attraction and repulsion balance as a whole."""
    places = places - np.average(places, axis=0, weights=affinities.masses)
    places /= np.sqrt(squared_norms(places).mean()) or 1
    forces, (small, large) = _Forces(affinities, run), _NATURAL_SIZES
    for _ in range(_SIZE_HALVINGS):
        size = np.sqrt(small * large)
        trial = np.ascontiguousarray(size * places.T, np.float32)
        pull, push, total = forces.at(trial)
        would_shrink = np.vdot(trial, pull - push / (total * exaggeration)) > 0
        small, large = (small, size) if would_shrink else (size, large)
    return np.asarray(size * places)


def _superimposed(places: Array, target: Array, weights: Array) -> Array:
    """The places, shifted, turned and scaled alike in all directions, to lie nearest the target."""
    middle, target_middle = (np.average(Y, axis=0, weights=weights) for Y in (places, target))
    offsets, roots = places - middle, np.sqrt(weights)[:, None]
    turn, overlap = orthogonal_procrustes(roots * offsets, roots * (target - target_middle))
    scale = overlap / max(weights @ squared_norms(offsets), TINY)
    return np.asarray(offsets @ turn * (scale or 1.0) + target_middle)


def refine(
    affinities: Affinities, places: Array, exaggeration: float, n_steps: int, run: Runner
) -> Array:
    """The places after some more steps from these."""
    return _descend(affinities, places, np.full(n_steps, exaggeration), run)


def kl_divergence(affinities: Affinities, places: Array, run: Runner) -> float:
    forces, pairs = _Forces(affinities, run), affinities.pairs()
    total = forces.at(np.ascontiguousarray(places.T, np.float32))[2]
    tails, heads, masses = entry_rows(pairs), pairs.indices, forces.masses.astype(np.float64)
    Q = masses[tails] * masses[heads] / (1 + squared_norms(places[tails] - places[heads])) / total
    return max(float(2 * pairs.data @ np.log(pairs.data.clip(TINY) / Q.clip(TINY))), 0.0)


class _Forces:
    """t-SNE's two forces. They take the places transposed, of shape (d, K), in float32."""

    def __init__(self, affinities: Affinities, run: Runner) -> None:
        size, self._run = len(affinities), run
        self._pairs = csr_arrays(affinities.pairs(), np.float32)
        self.masses = (affinities.masses / affinities.masses.sum()).astype(np.float32)
        # A kernel meets only those after it, so blocks of equal work grow towards the end.
        n_blocks = min(2 * (size * size // (4 * _BLOCK_PAIRS)), _MOST_BLOCKS) or 1
        bounds = size * (1 - np.sqrt(np.linspace(1, 0, n_blocks + 1)))
        self._blocks = list(pairwise(bounds.round().astype(int).tolist()))

    def at(self, places: Array) -> tuple[Array, Array, float]:
        """The attraction, the repulsion before Q is normalised, and the total that normalises Q."""
        indptr, indices, values = self._pairs

        def share(block: tuple[int, int]) -> tuple[Array, Array, float]:
            start, stop = block
            pull = loops.attraction(indptr[start : stop + 1], indices, values, places, start)
            return pull, *loops.repulsion(places, self.masses, start, stop)

        (pull, push, total), *others = self._run.map(share, self._blocks)
        for more_pull, more_push, more in others:
            pull, push, total = pull + more_pull, push + more_push, total + more
        return pull, push, max(2 * total, 1e-30)


class _Springs(NamedTuple):
    anchors: Array  # (K, d) the places that the springs pull towards
    strengths: Array  # (K,) as shares of each kernel's attraction to close neighbours


def _descend(
    affinities: Affinities,
    start: Array,
    exaggerations: Array,
    run: Runner,
    springs: _Springs | None = None,
) -> Array:
    """Gradient descent with momentum and gains: a step for each of the ``exaggerations``."""
    forces, places = _Forces(affinities, run), np.ascontiguousarray(start.T, np.float32)
    moves, gains = np.zeros_like(places), np.ones_like(places)
    # Divided by a kernel's degree, its attraction is a move to the mean of its neighbours. So no
    # learning rate is needed. The mass stands in for a degree where there is next to none.
    degrees = affinities.couplings.sum(axis=1)
    stiffness = np.maximum(degrees / max(degrees.sum(), TINY), forces.masses / 2)
    rates = (1 / stiffness.clip(1e-20)).astype(np.float32)
    for step, exaggeration in enumerate(exaggerations.tolist(), start=1):
        pull, push, total = forces.at(places)
        gradient = (pull - push / (total * exaggeration)) * rates
        if springs is not None:
            gradient += springs.strengths * (places - springs.anchors.T)
        is_steady = gradient * moves < 0
        gains = np.where(is_steady, gains + _GAIN_RISE, np.maximum(gains * _GAIN_FALL, _LEAST_GAIN))
        moves = np.minimum(_MOMENTUM * moves - gains * gradient, _LONGEST_MOVE)
        places += np.maximum(moves, -_LONGEST_MOVE, out=moves)
        if step % _SPREAD_STEPS == 0:
            places = _kept_open(places, forces.masses)
    return np.ascontiguousarray(places.T, np.float64)


def _kept_open(places: Array, masses: Array) -> Array:
    """The places, stretched along any direction in which they have hardly any spread.

    Where attraction outweighs repulsion everywhere, as on a few rows or with much exaggeration,
    the picture would shrink to a line and then to a point. Held open, it tends to the eigenmap.
    """
    middle = places @ masses
    offsets = places - middle[:, None]
    variances, axes = np.linalg.eigh((offsets * masses) @ offsets.T.astype(np.float64))
    if variances[0] >= _LEAST_SPREAD**2:
        return places
    factors = np.maximum(_LEAST_SPREAD / np.sqrt(variances.clip(1e-12)), 1)
    return np.asarray((axes * factors) @ axes.T @ offsets + middle[:, None], np.float32)


def _unrolled(affinities: Affinities, n_components: int) -> Array:
    """Classical scaling of the shortest paths to a few kernels, as Isomap does with landmarks.

    It needs only the couplings, so it exists under any metric. Eigenvectors would do as much, but
    they bend a long sheet into a horseshoe, which then unfolds with a twist.
    """
    lengths = rescaled(affinities.couplings, affinities.couplings.sum(axis=1).clip(TINY) ** -0.5)
    lengths.data = 1 - np.log(lengths.data.clip(TINY)) / 4  # a weak coupling is a longer step
    paths = csgraph.dijkstra(lengths, indices=np.arange(min(len(affinities), _LANDMARKS))).T
    is_reached = np.isfinite(paths)
    squared = np.square(np.where(is_reached, paths, _UNREACHED * paths[is_reached].max(initial=1)))
    squared -= squared.mean(axis=0)
    squared -= squared.mean(axis=1, keepdims=True)
    vectors, sizes = np.linalg.svd(squared, full_matrices=False)[:2]
    start = np.zeros((len(paths), n_components))
    start[:, : len(sizes)] = (vectors * np.sqrt(sizes))[:, :n_components]
    return np.asarray(start * _START_SIZE / (start.std(axis=0).max() or 1))


def _smoothed(affinities: Affinities, places: Array) -> Array:
    """Each kernel moves most of the way to the mean of its neighbours.

    A kernel was merged by its strongest coupling alone, which in noisy data often leads into
    another cluster. The descent could not bring it back from there, for attraction fades with
    distance.
    """
    degrees = affinities.couplings.sum(axis=1)[:, None]
    offsets = (affinities.couplings @ places - degrees * places) / degrees.clip(TINY)
    return np.asarray(places + _SMOOTHING * offsets)


def _jittered(places: Array, rng: np.random.Generator) -> Array:
    return places + _JITTER * rng.standard_normal(places.shape)
