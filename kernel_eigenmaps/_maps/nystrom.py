"""The Nyström extension of an exact eigenmap to new points."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import TINY, Array, Matrix, entry_rows, zero_rows
from .._core.lazy import cached_property
from .._core.space import Space
from .._graph import WeightRule
from .._search import Index, make_index, neighbor_lengths, radius_lengths

_CLIPPED_FROM = 0.3  # a coordinate with an eigenvalue above this is clipped to its fitted range
# The divisor 1 - μ is never taken below this. A lower floor is truer to Nyström's formula, but
# magnifies noise.
_LEAST_GAIN = 0.5
# A mean over more neighbours than this has less noise, so its floor is lowered in proportion.
_NOISY_NEIGHBORS = 32


def extended(
    edges: Matrix, coordinates: Array, values: Array, bounds: tuple[Array, Array]
) -> tuple[Array, Array]:
    """For each row of weights, the mean of its neighbours' coordinates, divided by 1 - μ.

    Also returns which rows have any weight; the others are zero. For a rough coordinate 1 - μ
    is tiny or negative, and would magnify noise or mirror the point.
    """
    rows, n_rows = entry_rows(edges), edges.shape[0]
    totals = np.bincount(rows, edges.data, minlength=n_rows)
    reached = totals > TINY
    edges.data = edges.data / np.where(reached, totals, 1)[rows]
    noise = _NOISY_NEIGHBORS * np.bincount(rows, np.square(edges.data), minlength=n_rows)
    least_gain = _LEAST_GAIN * np.where(reached, np.minimum(noise, 1), 1)[:, None]
    images = edges @ coordinates / np.maximum(1 - values, least_gain)
    return np.where(values < _CLIPPED_FROM, images, images.clip(*bounds)), reached


@dataclass(frozen=True)
class NystromMap:
    """Joins each new row to the training rows as the graph would have, and is `extended` to it."""

    space: Space
    points: Matrix  # (n, dims) in working coordinates, or the points of the space's metric
    coordinates: Array  # (n, d)
    density: Array  # (n,) each point's factor from the density correction; 0 for the zero row
    components: Array  # (n,) the separately embedded component that each point belongs to
    eigenvalues: Array  # (components, d)
    rule: WeightRule
    n_neighbors: int
    radius: float | None  # in working units
    turn: Array | None = None  # (d, d) the rotation or reflection for ``align_to``

    @cached_property
    def index(self) -> Index:
        return make_index(self.points, self.space.metric)

    @property
    def block_rows(self) -> int:
        if self.radius is None:
            return self.index.block_rows
        return max(min(self.index.block_rows, 2**22 // self.points.shape[0]), 1)

    def __call__(self, X: Matrix) -> Array:
        queries, departures = self.space.apply(X), self.space.squared_departures(X)
        squared, neighbors = self._nearest(queries, self.n_neighbors if self.radius is None else 1)
        nearest, gaps = neighbors[:, 0], np.sqrt(squared[:, 0] + departures)
        if self.radius is None:
            edges = neighbor_lengths(squared, neighbors, self.points.shape[0])
        else:
            edges = radius_lengths(self.index, queries, self.radius)

        rows, columns = entry_rows(edges), edges.indices
        lengths = np.sqrt(np.square(edges.data) + departures[rows])
        joined = (self.components[columns] == self.components[nearest[rows]]) & (
            lengths <= (self.radius or np.inf)
        )
        joined &= lengths < self.rule.ceiling
        edges.data = self.rule(lengths) * self.density[columns] * joined
        values = self.eigenvalues[self.components[nearest]]
        images, reached = extended(edges, self.coordinates, values, self._range)

        # Nyström's formula jumps at a training row. So a query that is nearer to one than the
        # weight rule's floor is blended into that row's own coordinates.
        share = (np.minimum(gaps, self.rule.floor) / self.rule.floor * reached)[:, None]
        images = share * images + (1 - share) * self.coordinates[nearest]
        # A row that has no distances, or shares nothing with any other, is left at the origin.
        is_unlinked = np.isinf(gaps) | (np.sqrt(squared[:, 0]) >= self.rule.ceiling)
        if self.space.cosine:  # rounding would choose the neighbours of a row of zeros
            is_unlinked |= zero_rows(X) & (gaps > self.rule.floor)
        images = np.where(is_unlinked[:, None], 0, images)
        return images if self.turn is None else images @ self.turn

    def _nearest(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        """The k nearest training rows. Under "cosine", only a zero query may get the zero row."""
        if not self._has_zero_row:
            return self.index.query(queries, k)
        squared, neighbors = self.index.query(queries, k + 1)
        intrudes = (self.density[neighbors] == 0) & (squared > self.rule.floor**2)
        kept = intrudes.argsort(axis=1, kind="stable")[:, :k]
        return np.take_along_axis(squared, kept, 1), np.take_along_axis(neighbors, kept, 1)

    @cached_property
    def _has_zero_row(self) -> bool:
        return not self.density.all()

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        return self.coordinates.min(axis=0), self.coordinates.max(axis=0)
