"""How strange a cell is, beside the reference's cells in the same region."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._core.lazy import cached_property
from .._core.metric import Metric
from .._core.space import Space
from .._search import Index, make_index

# A cell is measured by its mean distance from this many centres, which is steadier than its
# distance from the nearest one.
NEAREST_KERNELS = 15
# The weight of a cell's height: its squared distance from the space of the principal components.
# The height holds the marker genes of an unknown type. But it holds far more noise, and that noise
# grows when a cell is sequenced less deeply.
_HEIGHT_WEIGHT = 0.1
# A component that shrinks much for new cells holds mostly noise. So a cell's coordinate is
# multiplied by this power of the shrinkage. A lower power finds more strange cells, but also flags
# many of the reference's own.
_DAMPING = 0.5


@dataclass(frozen=True)
class Alarm:
    """A cell's novelty: its mean distance from its nearest centres, over their mean allowance."""

    centers: Array  # (K, P)
    shrinkage: Array  # (P,) how much shorter each component is for a new cell
    allowances: Array  # (K,) each centre's usual distance; larger where the reference is sparse
    cosine: bool

    def __call__(self, points: Array, heights: Array) -> Array:
        """``heights`` are the cells' squared distances from the space of the components."""
        distances, kernels = self.nearest(points, NEAREST_KERNELS)
        distances = self.with_heights(distances.mean(axis=1), heights)
        return np.asarray(distances / self.allowances[kernels].mean(axis=1))

    def nearest(self, points: Array, count: int) -> tuple[Array, Array]:
        located = self._space.apply(points * self.shrinkage**_DAMPING)
        squared, kernels = self._index.query(located, min(count, len(self.centers)))
        return np.sqrt(squared) * self._space.scale, kernels

    def with_heights(self, distances: Array, heights: Array) -> Array:
        """The distances with the heights added. Cosine distances are angles, and stay as is."""
        return distances if self.cosine else np.sqrt(distances**2 + _HEIGHT_WEIGHT * heights)

    @cached_property
    def _index(self) -> Index:
        return make_index(self._space.apply(self.centers * self.shrinkage))

    @cached_property
    def _space(self) -> Space:
        metric = Metric("cosine" if self.cosine else "euclidean")
        return Space.of(self.centers * self.shrinkage, metric).with_all_columns()
