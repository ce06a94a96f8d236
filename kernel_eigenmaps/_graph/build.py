"""Edges, bridges and normalisation, in that order."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_arrays, entry_rows
from .._core.metric import Metric
from .._core.rows import Rows
from .._core.runner import Runner
from .._loops import loops
from .._search import TINY_LENGTH, OwnSearch, index_of, make_index, query_all
from .bridges import blind_bridges, find_bridges
from .edges import Edges, given_edges, searched_edges
from .graph import Graph, GraphOptions
from .hanging import nearest_to_groups, scattered_neighbors, with_hanging
from .weights import WeightRule

# An edge under this share of the largest weight is lost in any sum, and so connects nothing.
_NEGLIGIBLE = 2.0**-52
_WEAKEST_BRIDGE = 1e-3  # a bridge weighs at least this share of the median edge
# For up to this many rows a thorough search takes at most half a second longer than a quick one,
# and seldom has to be completed.
_THOROUGH_ROWS = 80_000


def build_graph(
    rows: Rows,
    options: GraphOptions,
    rng: np.random.Generator,
    run: Runner,
    given: Matrix | None = None,
) -> Graph:
    """Build W from the rows, or from ``given`` weights."""
    if given is not None:
        return _connected(rows.points, rows.metric, given_edges(rows, given), options, run)
    is_quick = options.is_for_a_picture or len(rows.source) > _THOROUGH_ROWS
    return _with_effort(0 if is_quick else 1, rows, options, rng, run)


def _with_effort(
    effort: int, rows: Rows, options: GraphOptions, rng: np.random.Generator, run: Runner
) -> Graph:
    search = OwnSearch(None if options.neighbor_search == "exact" else rng, effort)
    graph = _searched(rows, options, search, run)
    completed = partial(_with_effort, effort + 1, rows, options, rng, run)
    return replace(graph, doubt=search.doubt, completed=completed if search.doubt else None)


def _searched(rows: Rows, options: GraphOptions, search: OwnSearch, run: Runner) -> Graph:
    points, metric, is_empty = rows.points, rows.metric, rows.is_empty
    if not is_empty.any() or len(is_empty) < 3:
        index = index_of(rows) or make_index(points, metric, run)
        edges = searched_edges(index, metric, rows.space.length_unit, options, search, run)
        return _connected(points, metric, edges, options, run)

    # An empty row is nearer to every other than most are, so it may be no one's neighbour.
    index = make_index(points[~is_empty], metric, run)
    edges = searched_edges(index, metric, rows.space.length_unit, options, search, run)
    graph = _connected(index.points, metric, edges, options, run)
    if metric is None:
        neighbors = scattered_neighbors(graph, is_empty.sum(), options.n_neighbors)
    else:  # a mostly missing row still has a few values to find its neighbours by
        k = min(options.n_neighbors, index.points.shape[0])
        neighbors = query_all(index, points[is_empty], k, run)[1]
    graph = with_hanging(graph, is_empty, neighbors, options.self_weight)
    return replace(graph, density=graph.density * ~is_empty)


def _connected(
    points: Matrix, metric: Metric | None, edges: Edges, options: GraphOptions, run: Runner
) -> Graph:
    """Set any loose vertices aside, and treat the other components as ``on_disconnected`` says."""
    weights, diagonal, spacing, rule, caution = edges
    largest = _scale_to_one(weights)
    edges = edges._replace(diagonal=diagonal / largest)
    least = _NEGLIGIBLE if rule is not None else np.finfo(float).smallest_subnormal
    if weights.data.min(initial=1) < least:
        weights.data[weights.data < least] = 0
        weights.eliminate_zeros()

    components = _components_of(weights)
    if components.any() and options.on_disconnected == "raise":
        raise ValueError(
            f"{_describe(components)}. {_remedy(options, rule)}, or set on_disconnected='bridge'."
        )
    ceiling = np.inf if rule is None else rule.ceiling
    is_loose = _are_loose(weights, components, ceiling, options)
    if not is_loose.any():
        return _finished(points, metric, edges, largest, components, options, run)

    kept = np.flatnonzero(~is_loose)
    edges = Edges(weights[kept][:, kept], edges.diagonal[kept], spacing[kept], rule, caution)
    others, large = points[kept], _components_of(edges.weights)
    graph = _finished(others, metric, edges, largest, large, options, run)
    neighbors = scattered_neighbors(graph, is_loose.sum(), options.n_neighbors)
    if metric is None or metric.knows_all_pairs:
        groups = _components_of(weights[is_loose][:, is_loose])
        nearest, gaps = nearest_to_groups(points[is_loose], groups, others, metric, run)
        neighbors = np.where(gaps[:, None] < ceiling, nearest, neighbors)
    return with_hanging(graph, is_loose, neighbors, options.self_weight)


def _components_of(weights: Matrix) -> Array:
    return loops.components(*csr_arrays(weights)[:2])


def _are_loose(weights: Matrix, components: Array, ceiling: float, options: GraphOptions) -> Array:
    """The vertices of groups that are too small to be worth the coordinate that they would take.

    In a clustering, those are the tiny components. They are also the few rows that share next to
    nothing with the rest, and so have found too few neighbours. If most vertices would be loose,
    none is.
    """
    is_loose = np.bincount(components)[components] < options.tiny_share * len(components)
    n_edges, k = np.diff(weights.indptr), options.n_neighbors
    short = np.flatnonzero(n_edges < k)
    if ceiling < np.inf and options.on_disconnected == "bridge" and len(short):
        groups = _components_of(weights[short][:, short])
        sizes = np.bincount(groups)[groups]
        is_loose[short] |= (n_edges[short] == 0) | ((sizes > 1) & (sizes <= k))
    return np.asarray(is_loose & (2 * is_loose.sum() <= len(is_loose)))


def _finished(
    points: Matrix,
    metric: Metric | None,
    edges: Edges,
    largest: float,
    components: Array,
    options: GraphOptions,
    run: Runner,
) -> Graph:
    """The graph, bridged and normalised. Its weights were already divided by the ``largest``."""
    weights, diagonal, spacing, rule, caution = edges
    unbridged_components, notice = components, ""
    if components.any() and options.on_disconnected == "bridge":
        if metric is None or metric.knows_all_pairs:
            kind, strength_rule = "short", rule
            ends, lengths = find_bridges(points, metric, components, run)
        else:
            kind, strength_rule = "arbitrary light", None
            ends, lengths = blind_bridges(components), np.zeros(components.max())
        notice = (
            f"{_describe(components)}, now bridged by {kind} edges; the first coordinates may "
            f"only tell them apart. {_remedy(options, rule)}, or set on_disconnected='keep'."
        )
        weights = _bridged(weights, ends, lengths, strength_rule, largest)
        components = np.zeros_like(components)
    weights, density = _normalized(weights, diagonal, options)
    unit = float(largest) if rule is None else 1.0
    graph = Graph(weights, components, spacing, density, rule, unbridged_components, notice, unit)
    return replace(graph, caution=caution, tiny_share=options.tiny_share)


def _scale_to_one(weights: Matrix) -> float:
    """Divide by the largest weight, and return it."""
    largest = float(weights.data.max(initial=0)) or 1.0
    if largest != 1:
        weights.data /= largest
    return largest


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
