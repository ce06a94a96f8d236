"""t-SNE's gradient descent, on points that have masses: rows, kernels, or merged kernels.

P_ij is how strongly the graph couples two points. Q_ij is proportional to m_i m_j q_ij, where m
holds the masses and q_ij = 1 / (1 + |y_i - y_j|²). The descent lowers KL(P ‖ Q).
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .._core.arrays import CACHE_VALUES, TINY, Array, Matrix, csr_arrays, row_blocks, squared_norms
from .._core.runner import Runner
from .._loops import loops
from .affinities import Affinities

# A box of points acts as one body if its side is under this share of its distance. The repulsion is
# then a few percent off, which changes no measure of the picture.
_THETA = 0.85
_FINE_THETA = 0.4  # for the divergence
_SORTED_EVERY = 4  # the boxes stay tight for about this many steps
_JITTER = 0.01
# t-SNE's usual values, but for gains that rise twice as fast, which suits a short descent.
_MOMENTUM, _GAIN_RISE, _GAIN_FALL, _LEAST_GAIN = 0.8, 0.4, 0.8, 0.05
_LONGEST_MOVE = 5.0  # the most that a coordinate moves in one step, so that no point is flung out
_LEAST_SPREAD, _SPREAD_STEPS = 0.03, 4  # see `_kept_open`, which runs once in so many steps
# With these as a and b, n points start with a spread from 1 to a + b√n. With more room, tight data
# would crumble into dust.
_LARGEST_SIZE = 16.0, 0.5
_SIZE_HALVINGS = 6  # this many bisections of that range find the spread to a few percent
# The size of a block. A smaller one does not repay waking a thread; a larger one leaves the cache.
_FEWEST_POINTS, _MOST_POINTS = 1024, 2**14


class Springs(NamedTuple):
    anchors: Array  # (n, d) the places that the springs pull towards
    strengths: Array  # (n,) as shares of each point's attraction to close neighbours


@dataclass(frozen=True)
class Level:
    """Points to lay out. Each must have some mass."""

    affinities: Affinities
    # (n,) from 0 to 1: how far each point counts as part of a curve or a surface. Such points have
    # too few neighbours to hold together against the usual repulsion.
    flatness: Array
    flat_exaggeration: float  # the further exaggeration of a point whose flatness is 1

    def __len__(self) -> int:
        return len(self.affinities)

    def merged(self, groups: Array) -> "Level":
        affinities = self.affinities.merged(groups)
        flatness = np.bincount(groups, self.flatness * self.affinities.masses) / affinities.masses
        return Level(affinities, flatness, self.flat_exaggeration)


class Descent:
    """The forces on a level's points, and the steps that follow them.

    The points are numbered anew, along a curve through their ``start``. Neighbours then lie near
    each other in memory.
    """

    def __init__(self, level: Level, start: Array, run: Runner) -> None:
        size = int(np.clip(len(level) // 8, _FEWEST_POINTS, _MOST_POINTS))
        self._run, self._blocks = run, row_blocks(len(level), size)
        self._numbers = numbers = _along_a_curve(start.astype(np.float32), run)
        self._places = start.take(numbers, axis=0).astype(np.float32)
        self._order = np.arange(len(level), dtype=np.int32)
        self._pull, self._push = np.empty((2, *start.shape), np.float32)
        self._similarities = np.empty(len(level), np.float32)

        couplings, masses = level.affinities.couplings, level.affinities.masses[numbers]
        degrees = couplings.sum(axis=1)[numbers]
        volume = max(degrees.sum(), TINY)
        self._P = _renumbered(couplings, numbers, volume)
        self._masses = (masses / masses.sum()).astype(np.float32).clip(1e-15)
        # Divided by a point's degree, its attraction is a move to the mean of its neighbours. So no
        # learning rate is needed. The mass stands in for a degree where there is next to none.
        self._rates = self._for_each_coordinate(1 / np.maximum(degrees / volume, self._masses / 2))

        # Flat points and the others each normalise Q among themselves. Otherwise a curve, drawn
        # tight by its exaggeration, would take the repulsion away from all the other groups.
        kinds = np.array([1 - level.flatness[numbers], level.flatness[numbers]]) * self._masses
        self._kind_means = (kinds / kinds.sum(axis=1, keepdims=True).clip(TINY)).astype(np.float32)
        self._usual_push = self._for_each_coordinate(kinds[0])
        self._flat_push = self._for_each_coordinate(kinds[1] / level.flat_exaggeration)

    @classmethod
    def at_natural_size(cls, level: Level, start: Array, exaggeration: float, run: Runner) -> Self:
        """From a start in any units, scaled so that attraction and repulsion balance as a whole.

        Growing to that size would take most of the steps.
        """
        masses = level.affinities.masses
        start = start - np.average(start, axis=0, weights=masses)
        start /= np.sqrt(np.average(squared_norms(start), weights=masses)) or 1
        descent = cls(level, start, run)
        small, large = 1.0, _LARGEST_SIZE[0] + _LARGEST_SIZE[1] * len(level) ** 0.5
        unit = descent._places
        for _ in range(_SIZE_HALVINGS):
            size = (small * large) ** 0.5
            descent._places = size * unit
            gradient = descent._gradient(slice(None), descent._measure(_THETA) / exaggeration)
            small, large = (small, size) if np.vdot(unit, gradient) > 0 else (size, large)
        return descent

    @property
    def places(self) -> Array:
        places = np.empty(self._places.shape)
        places[self._numbers] = self._places
        return places

    def run(
        self, exaggerations: Array, rng: np.random.Generator, springs: Springs | None = None
    ) -> Array:
        """The places after a step with momentum and gains for each of the ``exaggerations``."""
        # This separates places that start as one, which no force could do.
        self._places += _JITTER * rng.standard_normal(self._places.shape, np.float32)
        moves, gains = np.zeros_like(self._places), np.ones_like(self._places)
        if springs is not None:
            anchors = springs.anchors[self._numbers].astype(np.float32)
            strengths = self._for_each_coordinate(springs.strengths[self._numbers])

        def move(scales: Array, block: slice) -> None:
            gradient, gain = self._gradient(block, scales) * self._rates[block], gains[block]
            if springs is not None:
                gradient += strengths[block] * (self._places[block] - anchors[block])
            fallen = np.maximum(gain * _GAIN_FALL, _LEAST_GAIN)
            gain[:] = fallen + (gradient * moves[block] < 0) * (gain + _GAIN_RISE - fallen)
            wanted = np.maximum(_MOMENTUM * moves[block] - gain * gradient, -_LONGEST_MOVE)
            self._places[block] += np.minimum(wanted, _LONGEST_MOVE, out=moves[block])

        for step, exaggeration in enumerate(exaggerations.tolist(), start=1):
            scales = self._measure(_THETA) / exaggeration
            self._run.each(partial(move, scales), row_blocks(len(moves), 2 * _MOST_POINTS))
            if step % _SPREAD_STEPS == 0:
                self._places = _kept_open(self._places, self._masses)
            if step % _SORTED_EVERY == 1:
                self._order = _along_a_curve(self._places, self._run)
        return self.places

    def kl_divergence(self) -> float:
        """KL(P ‖ Q), without any exaggeration."""
        self._measure(_FINE_THETA)
        (indptr, indices, values), masses = self._P, self._masses

        def share(block: slice) -> float:
            bounds = indptr[block.start : block.stop + 1]
            P, heads = values[bounds[0] : bounds[-1]], indices[bounds[0] : bounds[-1]]
            gaps = self._places[block].repeat(np.diff(bounds), 0) - self._places.take(heads, axis=0)
            ratios = P / masses[block].repeat(np.diff(bounds)) / masses.take(heads)
            return float(P @ np.log((ratios * (1 + squared_norms(gaps))).clip(1e-30)))

        size = CACHE_VALUES * len(masses) // max(len(values), 1)
        terms = sum(self._run.map(share, row_blocks(len(masses), size)))
        total = max(float(masses @ self._similarities.astype(np.float64)), TINY)
        return max(terms + float(values.sum() * np.log(total)), 0.0)

    def _measure(self, theta: float) -> Array:
        """Find the two forces. Returns the factors that normalise Q, for usual and flat points."""
        (indptr, indices, values), places = self._P, self._places
        boxes = loops.Boxes(places, self._masses, self._order, theta)

        def measure(block: slice) -> None:
            bounds = indptr[block.start : block.stop + 1]
            loops.attraction(bounds, indices, values, places, block.start, self._pull)
            boxes.repulsion(block.start, block.stop, self._push, self._similarities)

        self._run.each(measure, self._blocks)
        return np.asarray(1 / np.maximum(self._kind_means @ self._similarities, 1e-20))

    def _gradient(self, block: slice, scales: Array) -> Array:
        strengths = scales[0] * self._usual_push[block] + scales[1] * self._flat_push[block]
        return np.asarray(self._pull[block] - strengths * self._push[block])

    def _for_each_coordinate(self, values: Array) -> Array:
        """A value for each point, in the shape of the places. Broadcasting would be slower."""
        return values.astype(np.float32)[:, None].repeat(self._places.shape[1], axis=1)


def _along_a_curve(places: Array, run: Runner) -> Array:
    """The points in the order in which a Hilbert curve visits them."""
    low, side = places.min(), np.ptp(places) or 1
    keys = np.arange(len(places))  # with its number in the lower bits, no two points tie

    def add_key(block: slice) -> None:
        keys[block] |= loops.hilbert_keys((places[block] - low) / side).astype(np.int64) << 32

    run.each(add_key, row_blocks(len(places), 2 * _MOST_POINTS))
    keys.sort()
    return keys.astype(np.int32)


def _renumbered(matrix: Matrix, numbers: Array, unit: float) -> tuple[Array, Array, Array]:
    """The CSR arrays of the matrix in this unit and in float32, with its points in this order."""
    ranks = np.empty(len(numbers), np.int32)
    ranks[numbers] = np.arange(len(numbers))
    values = np.divide(matrix.data, unit, out=np.empty(matrix.nnz, np.float32), casting="same_kind")
    renamed = type(matrix)((values, ranks[matrix.indices], matrix.indptr), matrix.shape)
    return csr_arrays(renamed[numbers], np.float32)


def _kept_open(places: Array, masses: Array) -> Array:
    """The places, stretched along any direction in which they have hardly any spread.

    Where attraction outweighs repulsion everywhere, as on a few rows or with much exaggeration,
    the picture would shrink to a line and then to a point. Held open, it tends to the eigenmap.
    """
    middle = masses @ places
    offsets = places - middle
    variances, axes = np.linalg.eigh((offsets.T * masses) @ offsets.astype(np.float64))
    if variances[0] >= _LEAST_SPREAD**2:
        return places
    factors = np.maximum(_LEAST_SPREAD / np.sqrt(variances.clip(1e-12)), 1)
    return np.asarray(offsets @ (axes * factors) @ axes.T + middle, np.float32)
