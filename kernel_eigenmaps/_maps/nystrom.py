"""The Nyström extension of an exact eigenmap to new points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Matrix, csr_from_rows, entry_rows
from .._core.space import Space
from .._graph import WeightRule
from .._search import Index, make_index, radius_lengths

_FLAT_GAIN = 1e-3  # 1 - μ this close to zero is not divided by


@dataclass(frozen=True)
class NystromMap:
    """y(x) = the weighted mean of the neighbours' coordinates, divided by 1 - μ."""

    space: Space
    points: Matrix  # (n, dims) in working coordinates
    coordinates: Array  # (n, d)
    density: Array  # (n,) each point's factor from the density correction
    parts: Array  # (n,) the separately embedded part that each point belongs to
    eigenvalues: Array  # (parts, d)
    rule: WeightRule
    n_neighbors: int
    radius: float | None  # in working units

    @cached_property
    def index(self) -> Index:
        return make_index(self.points)

    @property
    def block_rows(self) -> int:
        if self.radius is None:
            return self.index.block_rows
        return max(min(self.index.block_rows, 2**22 // self.points.shape[0]), 1)

    def __call__(self, X: Matrix) -> Array:
        queries, departures = self.space.apply(X), self.space.squared_departures(X)
        k = self.n_neighbors if self.radius is None else 1
        squared, neighbors = self.index.query(queries, k)
        nearest, gaps = neighbors[:, 0], np.sqrt(squared[:, 0] + departures)
        if self.radius is None:
            edges = csr_from_rows(np.sqrt(squared), neighbors, self.points.shape[0])
        else:
            edges = radius_lengths(self.index, queries, self.radius)

        rows, columns = entry_rows(edges), edges.indices
        lengths = np.sqrt(np.square(edges.data) + departures[rows])
        joined = (self.parts[columns] == self.parts[nearest[rows]]) & (
            lengths <= (self.radius or np.inf)
        )
        weights = self.rule(lengths) * self.density[columns] * joined
        totals = np.bincount(rows, weights, minlength=len(nearest))
        reached = totals > 1e-290
        edges.data = weights / np.where(reached, totals, 1)[rows]
        gains = 1 - self.eigenvalues[self.parts[nearest]]
        extended = edges @ self.coordinates / np.where(np.abs(gains) < _FLAT_GAIN, 1, gains)

        # The formula jumps at a training row, so within the floor it blends into that row.
        share = (np.minimum(gaps, self.rule.floor) / self.rule.floor * reached)[:, None]
        return np.asarray(share * extended + (1 - share) * self.coordinates[nearest])
