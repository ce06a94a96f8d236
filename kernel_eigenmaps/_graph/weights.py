"""From the length of an edge to its weight."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, typical_mean_square
from .._search import TINY_LENGTH

_FLOOR_SHARE = 0.1


@dataclass(frozen=True)
class WeightRule:
    """Weights as a function of lengths in working coordinates."""

    kind: str
    floor: float  # no edge counts as shorter, so near-copies cannot dominate
    heat_t: float

    @classmethod
    def fit(cls, kind: str, heat_t: float | None, neighbors: Array, edges: Array) -> "WeightRule":
        """Take the scales from the distances to ``neighbors`` and the symmetric ``edges``."""
        typical = float(np.median(neighbors))
        if typical <= TINY_LENGTH < neighbors.max():  # a table or a metric may have many zeros
            typical = float(np.median(neighbors[neighbors > TINY_LENGTH]))
        floor = _FLOOR_SHARE * typical
        if kind != "heat":
            return cls(kind, floor, np.inf)
        heat_t = typical_mean_square(edges) if heat_t is None else heat_t
        return cls(kind, floor, max(heat_t, float(np.finfo(float).tiny)))

    def __call__(self, lengths: Array) -> Array:
        """An edge's weight, before "connectivity" halves it for being chosen by one end only."""
        if self.kind == "inverse":
            floored = np.maximum(lengths, self.floor)
            return np.asarray(np.divide(self.floor, floored, out=floored))
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(np.exp(-np.square(lengths) / self.heat_t))
