"""From the length of an edge to its weight."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, typical_mean_square
from .._search import TINY_LENGTH

# No edge counts as shorter than this share of the typical length. With a lower floor, near copies
# would outweigh all the other edges.
_FLOOR_SHARE = 0.1


def typical_length(lengths: Array) -> float:
    """The median distance to a neighbour; if that is zero, the median of the others."""
    typical = _median(lengths)
    if typical <= TINY_LENGTH < lengths.max():  # a table or a metric may have many zeros
        return _median(lengths[lengths > TINY_LENGTH])
    return typical


def _median(values: Array) -> float:
    """The median. NumPy's own takes five times as long, for it partitions at several places."""
    upper = len(values) // 2
    values = np.partition(values, upper)
    return float(values[upper] + values[: (len(values) + 1) // 2].max()) / 2


@dataclass(frozen=True)
class WeightRule:
    """Weights as a function of lengths in working coordinates."""

    kind: str
    floor: float  # no edge counts as shorter, so near-copies cannot dominate
    heat_t: float
    ceiling: float = np.inf  # rows this far apart have nothing in common, and get no edge

    @classmethod
    def fit(cls, kind: str, heat_t: float | None, typical: float, edges: Array) -> "WeightRule":
        """Take the scales from a `typical_length`, and from the lengths of the ``edges``."""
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
