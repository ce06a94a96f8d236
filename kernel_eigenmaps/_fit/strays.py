"""Noticing that later batches are not like the rows that a map was fitted to."""

from dataclasses import dataclass, replace

import numpy as np

from .._basis import NearestCenters
from .._core.arrays import Array, Matrix
from .._core.runner import Runner
from .._maps import KernelMap
from .._search import make_index

# For a map of n rows, the usual share of novel rows is at most `_NOVEL_SHARE + _NOVEL_ROWS / n`.
_NOVEL_SHARE, _NOVEL_ROWS = 0.05, 20
_MOST_EXCESS = 12  # a stretch of rows has strayed if it has this many more novel ones than usual
_REGIONS = 16  # two samples are compared by their shares in this many regions of the embedding
_CHANCE = 3.0  # a random sample of n rows differs from its source by under `_CHANCE / √n`


@dataclass(frozen=True)
class Arrivals:
    """Where the waiting rows lie among the kernels of a map."""

    model: KernelMap
    regions: Array  # (K,) each kernel's
    counts: Array  # (K,) the waiting rows that are nearest to each kernel
    # The most that any stretch of rows, up to the last, has of novel ones beyond the usual share.
    # That is Page's cumulative sum. It does not depend on where the batches begin and end.
    excess: float = 0.0
    has_strayed: bool = False  # whether that has ever been too much for chance

    @classmethod
    def at(cls, model: KernelMap) -> "Arrivals":
        assert model.inverse is not None
        images = model.inverse.images
        landmarks = images[:: -(-len(images) // _REGIONS)]
        return cls(model, make_index(landmarks).query(images, 1)[1][:, 0], np.zeros(len(images)))

    def with_batch(self, X: Matrix, run: Runner) -> "Arrivals":
        model, basis = self.model, self.model.basis
        assert model.tally is not None
        novelty = run.fill(lambda b: model.novelty(X[b]), X.shape[:1], basis.block_rows, float)
        usual = _NOVEL_SHARE + _NOVEL_ROWS / model.tally.size
        totals = self.excess + np.cumsum(
            (novelty > 1) - usual - model.n_outlier_kernels / len(self.counts)
        )
        excesses = totals - np.minimum.accumulate(np.minimum(totals, 0))
        return replace(
            self,
            counts=self.counts + rows_by_kernel(model, X, run),
            excess=float(excesses[-1]),
            has_strayed=self.has_strayed or bool(excesses.max() > _MOST_EXCESS),
        )

    def unlikeness(self, counts: Array) -> float:
        """The share of these rows that lie elsewhere than the map's own do, beyond chance."""
        assert self.model.tally is not None
        own, others = (np.bincount(self.regions, c) for c in (self.model.tally.counts, counts))
        distance = np.abs(own / own.sum() - others / others.sum()).sum() / 2
        return float(max(distance - _CHANCE * np.sqrt(1 / own.sum() + 1 / others.sum()), 0))

    @property
    def imbalance(self) -> float:
        """The same share of all the rows so far."""
        assert self.model.tally is not None
        later = self.model.tally.unheeded + self.counts
        share = later.sum() / (later.sum() + self.model.tally.counts.sum())
        return float(share * self.unlikeness(later))


def rows_by_kernel(model: KernelMap, X: Matrix, run: Runner) -> Array:
    nearest = NearestCenters.of(model.basis, X, np.arange(X.shape[0]), 1, run).kernels[:, 0]
    return np.bincount(nearest, minlength=model.basis.n_kernels).astype(np.float64)
