"""The graph, and the parameters that it is built from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix
from .._core.errors import warn
from .._core.lazy import cached_property
from .._core.metric import MetricName
from .weights import WeightRule


@dataclass(frozen=True)
class GraphOptions:
    n_neighbors: int
    radius: float | None
    weights: str
    heat_t: float | str
    self_weight: float
    density_alpha: float
    metric: MetricName
    neighbor_search: str
    on_disconnected: str
    tiny_share: float = 0.0  # a group with a smaller share of the rows takes no coordinate
    most_gaps: int = 0  # how many gaps may be cut to set small groups apart; see `with_gaps_cut`
    is_for_a_picture: bool = False  # then a few missing edges do no harm


@dataclass(frozen=True)
class Graph:
    weights: Matrix  # W
    components: Array  # (n,) the component of each vertex, after any bridging
    spacing: Array  # (n,) mean distance to a vertex's neighbours, in working coordinates
    density: Array  # (n,) the factor d^-α that the density correction gave each vertex; 0 if empty
    rule: WeightRule | None  # None for a given graph
    unbridged_components: Array  # (n,) the component of each vertex, before any bridging
    notice: str  # the warning that is due if components were bridged, else empty
    unit: float  # a given graph's weights were divided by this; 1 for any other graph
    caution: str = ""  # any further warning that is due
    tiny_share: float = 0.0  # as in its options
    # An approximate search misses edges, which can swap eigenvalues that differ by this share.
    doubt: float = 0.0
    completed: Callable[[], "Graph"] | None = None  # builds the graph again, with less doubt

    def completed_if_tied(self, values: Array, count: int, precision: float = 0) -> "Graph":
        """A better graph if the last of the first ``count`` eigenvalues could be the next one.

        Otherwise this same object. A doubt within the values' own ``precision`` does not count.
        """
        if self.completed is None or self.doubt <= precision or len(values) <= count:
            return self
        return self.completed() if values[count] < (1 + self.doubt) * values[count - 1] else self

    def of_component(self, members: Array) -> "Graph":
        """The weights among these vertices, which are connected."""
        weights = self.weights[members][:, members]
        return replace(self, weights=weights, components=np.zeros(len(members), np.intp))

    def announced(self) -> "Graph":
        for message in filter(None, (self.caution, self.notice)):
            warn(message)
        return self

    @cached_property
    def padded_weights(self) -> Matrix:
        """W with a self-edge on each vertex that has no edge, so that D can be inverted."""
        if self._row_sums.all():
            return self.weights
        return (self.weights + sparse.diags_array((self._row_sums == 0) * 1.0)).tocsr()

    @cached_property
    def degrees(self) -> Array:
        """The diagonal of D: the row sums of `padded_weights`."""
        return np.where(self._row_sums == 0, 1.0, self._row_sums)

    @cached_property
    def _row_sums(self) -> Array:
        return np.asarray(self.weights.sum(axis=1))


def density_caution(options: GraphOptions, n_rows: int, has_faded: bool) -> str:
    """The warning that is due if ``density_alpha`` cannot work on this graph; else empty.

    ``has_faded`` says that the heat weights are small by each row's last neighbour.
    """
    is_cut_off = options.radius is None and options.n_neighbors < n_rows - 1 and not has_faded
    if not (options.density_alpha and is_cut_off):
        return ""
    return (
        f"density_alpha={options.density_alpha} cannot remove uneven sampling from this graph of "
        "n_neighbors, whose degrees say little about density, and may distort it. Set radius, or "
        "weights='heat' with a heat_t that fades within the neighbours, or leave density_alpha=0."
    )
