"""Edges, weights, bridges and normalisation, in that order."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._core.arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    csr_arrays,
    csr_of,
    entry_rows,
    paired_squared_distances,
    reduce_rows,
    row_blocks,
    values_per_row,
)
from .._core.errors import warn
from .._core.lazy import cached_property
from .._core.metric import Metric, MetricName
from .._core.rows import Rows
from .._core.runner import Runner
from .._loops import loops
from .._search import (
    TINY_LENGTH,
    Index,
    SearchCosts,
    index_of,
    make_index,
    nearest_lengths,
    within_radius,
)
from .bridges import blind_bridges, find_bridges
from .weights import WeightRule, typical_length

_NEGLIGIBLE = 2.0**-52  # of the largest weight: lost in any sum, so no connection at all
_ALWAYS_EXACT = SearchCosts(exact_work=np.inf)
_FAINT = 1e-4  # of the median weight
_WEAKEST_BRIDGE = 1e-3  # of the median weight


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


@dataclass(frozen=True)
class Graph:
    weights: Matrix  # W
    components: Array  # (n,) the component of each vertex, after any bridging
    spacing: Array  # (n,) mean distance to a vertex's neighbours, in working coordinates
    density: Array  # (n,) the factor d^-α that the density correction gave each vertex; 0 for zeros
    rule: WeightRule | None  # None for a given graph
    unbridged_components: Array  # (n,) the component of each vertex, before any bridging
    notice: str  # the warning that is due if components were bridged, else empty
    unit: float  # the weight of a given graph that became 1; 1 for any other

    def announced(self) -> "Graph":
        if self.notice:
            warn(self.notice)
        return self

    @cached_property
    def looped(self) -> Matrix:
        """W with a loop on each vertex of degree zero, which D⁻¹ could not otherwise take."""
        if self._row_sums.all():
            return self.weights
        return (self.weights + sparse.diags_array((self._row_sums == 0) * 1.0)).tocsr()

    @cached_property
    def degrees(self) -> Array:
        """Those of `looped`."""
        return np.where(self._row_sums == 0, 1.0, self._row_sums)

    @cached_property
    def _row_sums(self) -> Array:
        return np.asarray(self.weights.sum(axis=1))


class _Edges(NamedTuple):
    weights: Matrix  # symmetric, without the diagonal
    diagonal: Array
    spacing: Array
    rule: WeightRule | None


def build_graph(
    rows: Rows,
    options: GraphOptions,
    rng: np.random.Generator,
    run: Runner,
    given: Matrix | None = None,
) -> Graph:
    if given is not None:
        return _built(rows.points, rows.metric, _given(rows, given), options, run)
    if not rows.is_zero.any() or len(rows.is_zero) < 3:
        index = index_of(rows) or make_index(rows.points, rows.metric, run)
        edges = _searched(index, rows.space.scale, options, rng, run)
        return _built(rows.points, rows.metric, edges, options, run)
    points = rows.points[~rows.is_zero]
    edges = _searched(make_index(points, None, run), rows.space.scale, options, rng, run)
    graph = _built(points, None, edges, options, run)
    return _with_zero_row(graph, int(rows.is_zero.argmax()), options)


def warn_if_density_is_unseen(options: GraphOptions, n_rows: int) -> None:
    if options.density_alpha and options.radius is None and options.n_neighbors < n_rows - 1:
        warn(
            f"density_alpha={options.density_alpha} cannot remove uneven sampling from a graph of "
            "n_neighbors, whose degrees say little about density, and may distort it. Set radius, "
            "best with weights='heat', or leave density_alpha=0."
        )


def _built(
    points: Matrix, metric: Metric | None, edges: _Edges, options: GraphOptions, run: Runner
) -> Graph:
    weights, diagonal, spacing, rule = edges
    largest = _scale_to_one(weights)
    diagonal = diagonal / largest
    least = _NEGLIGIBLE if rule is not None else np.finfo(float).smallest_subnormal
    if weights.data.min(initial=1) < least:
        weights.data[weights.data < least] = 0
        weights.eliminate_zeros()

    # On a symmetric matrix strong components are the plain ones, found without a transpose.
    n_found, components = csgraph.connected_components(weights, connection="strong")
    if n_found > 1 and options.on_disconnected == "raise":
        raise ValueError(
            f"{_describe(components)}. {_remedy(options, rule)}, or set on_disconnected='bridge'."
        )
    unbridged_components, notice = components, ""
    if n_found > 1 and options.on_disconnected == "bridge":
        if metric is None or metric.knows_all_pairs:
            kind, strength_rule = "short", rule
            ends, lengths = find_bridges(points, metric, components, run)
        else:
            kind, strength_rule = "arbitrary light", None
            ends, lengths = blind_bridges(components), np.zeros(n_found - 1)
        notice = (
            f"{_describe(components)}, now bridged by {kind} edges; the first coordinates may "
            f"only tell them apart. {_remedy(options, rule)}, or set on_disconnected='keep'."
        )
        weights = _bridged(weights, ends, lengths, strength_rule, largest)
        components = np.zeros_like(components)
    weights, density = _normalized(weights, diagonal, options)
    unit = float(largest) if rule is None else 1.0
    return Graph(weights, components, spacing, density, rule, unbridged_components, notice, unit)


def _with_zero_row(graph: Graph, position: int, options: GraphOptions) -> Graph:
    """Add the vertex of the zero rows, which is nearer to every short document than most are.

    It hangs by faint edges from rows spread over the largest component, and so moves no other.
    """
    size = len(graph.components)
    members = np.flatnonzero(
        graph.unbridged_components == np.bincount(graph.unbridged_components).argmax()
    )
    holders = members[:: -(-len(members) // options.n_neighbors)]
    edges = sparse.triu(graph.weights, 1).data
    # Its edges must outweigh its loop, or it would come loose and take a coordinate.
    strength = (
        max(_FAINT * np.median(edges), options.self_weight / len(holders)) if len(edges) else 1
    )
    column = np.zeros((size, 1))
    column[holders] = min(strength, 1)
    parts = [[graph.weights, column], [column.T, np.array([[options.self_weight]])]]
    order = np.insert(np.arange(size), position, size)
    weights = sparse.block_array(parts, format="csr")[order][:, order]
    return replace(
        graph,
        weights=weights,
        components=np.insert(graph.components, position, graph.components[holders[0]]),
        unbridged_components=np.insert(
            graph.unbridged_components, position, graph.unbridged_components[holders[0]]
        ),
        spacing=np.insert(graph.spacing, position, 0),
        density=np.insert(graph.density, position, 0),
    )


def _given(rows: Rows, given: Matrix) -> _Edges:
    diagonal, points = given.diagonal(), rows.points
    weights = given  # the fit's own copy
    if diagonal.any():
        weights.data[weights.indices == entry_rows(weights)] = 0
        weights.eliminate_zeros()
    spacing = np.zeros(len(diagonal))  # only slopes need it, and other metrics have none
    if rows.metric is None:
        for block in row_blocks(len(spacing), 4 * CACHE_VALUES // values_per_row(weights)):
            edges = weights[block]
            tails = block.start + entry_rows(edges)
            squared = paired_squared_distances(points, tails, points, edges.indices)
            spacing[block] = _row_means(np.sqrt(squared), edges.indptr)
    return _Edges(weights, diagonal, spacing, None)


def _searched(
    index: Index, scale: float, options: GraphOptions, rng: np.random.Generator, run: Runner
) -> _Edges:
    if options.radius is None:
        costs = _ALWAYS_EXACT if options.neighbor_search == "exact" else SearchCosts()
        chosen = nearest_lengths(index, options.n_neighbors, costs, rng, run)
    else:
        chosen = within_radius(index, options.radius / scale, run)
    measured = (
        chosen.data if chosen.nnz else nearest_lengths(index, 1, _ALWAYS_EXACT, rng, run).data
    )
    if not len(measured):
        raise ValueError("X stores no distance between two different rows.")
    edges, typical, spacing = run.together(
        lambda: _union(chosen),
        lambda: typical_length(measured),
        lambda: _row_means(chosen.data, chosen.indptr),
    )
    heat_t = None if isinstance(options.heat_t, str) else options.heat_t / scale / scale
    rule = WeightRule.fit(options.weights, heat_t, typical, edges.data if edges.nnz else measured)

    def weigh(block: slice) -> None:
        edges.data[block] = rule(edges.data[block])

    if options.weights == "connectivity":
        votes = chosen.sign()
        edges = ((votes + votes.T) / 2).tocsr()
    else:
        run.each(weigh, row_blocks(edges.nnz, CACHE_VALUES))
    return _Edges(edges, np.zeros(len(spacing)), spacing, rule)


def _union(chosen: Matrix) -> Matrix:
    """Two rows are joined if either has chosen the other."""
    return csr_of(*loops.union(*csr_arrays(chosen)), chosen.shape[1])


def _scale_to_one(weights: Matrix) -> float:
    """Divide by the largest weight, and return it."""
    largest = float(weights.data.max(initial=0)) or 1.0
    if largest != 1:
        weights.data /= largest
    return largest


def _row_means(values: Array, indptr: Array) -> Array:
    return np.asarray(reduce_rows(np.add, values, indptr, 0) / np.maximum(np.diff(indptr), 1))


def _describe(components: Array) -> str:
    sizes = np.sort(np.bincount(components))[::-1]
    shown = ", ".join(map(str, sizes[:8])) + (", ..." if len(sizes) > 8 else "")
    return f"The graph is disconnected: it has {len(sizes)} connected components (sizes {shown})"


def _remedy(options: GraphOptions, rule: WeightRule | None) -> str:
    if rule is None:
        return "Add edges to X" if options.metric == "affinity" else "Add edges to graph"
    edges = "n_neighbors" if options.radius is None else "radius"
    edges += " or heat_t" if options.weights == "heat" else ""
    return f"Raise {edges}" + (
        " (X must store that many)" if options.metric == "precomputed" else ""
    )


def _bridged(
    weights: Matrix, ends: Array, lengths: Array, rule: WeightRule | None, largest: float
) -> Matrix:
    existing = weights.data if weights.nnz else np.ones(1)
    if rule is None:
        strengths = np.full(len(lengths), existing.min())
    else:
        with np.errstate(over="ignore"):
            strengths = np.minimum(rule(lengths.clip(TINY_LENGTH)) / largest, 1)
    strengths = np.maximum(strengths, _WEAKEST_BRIDGE * np.median(existing))
    bridges = sparse.csr_array((strengths, tuple(ends.T.astype(np.int32))), shape=weights.shape)
    return (weights + (bridges + bridges.T)).tocsr()


def _normalized(weights: Matrix, diagonal: Array, options: GraphOptions) -> tuple[Matrix, Array]:
    density = np.ones(len(diagonal))
    if options.density_alpha:
        degrees = weights.sum(axis=1) + diagonal
        density = np.where(degrees > 0, degrees, 1) ** -options.density_alpha
        weights.data *= density[entry_rows(weights)] * density[weights.indices]
        diagonal = diagonal * density**2
    diagonal = diagonal / _scale_to_one(weights) + options.self_weight
    return (weights + sparse.diags_array(diagonal)).tocsr() if diagonal.any() else weights, density
