"""A spanning tree of short edges between the components of a graph."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._core.arrays import (
    Array,
    Matrix,
    group_indices,
    paired_squared_distances,
    row_blocks,
    squared_distances,
)
from .._core.metric import Metric
from .._core.runner import Runner
from .._search import make_index, query_all

_PROBES = 4  # each small component is represented by this many of its vertices
_LARGEST_PROBES = 1000  # the largest gets more, since it is the likeliest neighbour of the others


def find_bridges(
    points: Matrix, metric: Metric | None, components: Array, run: Runner
) -> tuple[Array, Array]:
    """The ends (c - 1, 2) and lengths of edges that join all c components.

    Borůvka's rounds on a few probes per component choose which components to join; each
    edge's ends then slide to the closest points that their components offer.
    """
    chosen = []
    merged = components
    while merged.max() > 0:  # every round at least halves the components
        ends, merged = _join_nearest(points, metric, merged, run)
        chosen.append(ends)
    ends = np.vstack(chosen)
    members = group_indices(components, components.max() + 1)
    for side in (0, 1, 0):
        _slide(points, metric, components, members, ends[:, side], ends[:, 1 - side])
    if metric is not None:
        return ends, np.array([_table(points[[a]], points[[b]], metric).item() for a, b in ends])
    return ends, np.sqrt(paired_squared_distances(points, ends[:, 0], points, ends[:, 1]))


def blind_bridges(components: Array) -> Array:
    """The ends of edges from each component to the largest, for when no distance is known."""
    largest = np.bincount(components).argmax()
    tails = np.delete(np.unique(components, return_index=True)[1], largest)
    heads = np.flatnonzero(components == largest)
    return np.column_stack([tails, heads[np.arange(len(tails)) * len(heads) // len(tails)]])


def joined_to_largest(
    points: Matrix, metric: Metric | None, components: Array, n_groups: int, run: Runner
) -> Array:
    """At most ``n_groups`` groups: the largest components, each with the others nearest it."""
    sizes = np.bincount(components)
    if len(sizes) <= n_groups:
        return components
    groups = np.full(len(sizes), -1)
    groups[np.argsort(-sizes, kind="stable")[:n_groups]] = np.arange(n_groups)
    if metric is not None and not metric.knows_all_pairs:
        return np.asarray(groups.clip(0)[components])
    probes = _probes(components, np.where(groups < 0, 4 * _PROBES, _LARGEST_PROBES))
    is_in_large = groups[components[probes]] >= 0
    in_large, in_small = probes[is_in_large], probes[~is_in_large]
    squared, found = query_all(make_index(points[in_large], metric), points[in_small], 1, run)
    order = np.argsort(squared[:, 0], kind="stable")
    joining, nearest = np.unique(components[in_small[order]], return_index=True)
    groups[joining] = groups[components[in_large[found[order[nearest], 0]]]]
    return np.asarray(groups[components])


def _probes(components: Array, quota: Array) -> Array:
    """Up to its quota of vertices from each component, evenly spaced."""
    sizes = np.bincount(components)
    order = np.argsort(components, kind="stable")
    owner = components[order]
    rank = np.arange(len(components)) - (np.cumsum(sizes) - sizes)[owner]
    return np.asarray(order[rank % -(-sizes // quota)[owner] == 0])


def _join_nearest(
    points: Matrix, metric: Metric | None, components: Array, run: Runner
) -> tuple[Array, Array]:
    sizes = np.bincount(components)
    n_found, largest = len(sizes), sizes.argmax()
    probes = _probes(components, np.where(np.arange(n_found) == largest, _LARGEST_PROBES, _PROBES))
    askers = probes[components[probes] != largest]

    # One more neighbour than a component has probes, so that one of them is foreign.
    k = min(_PROBES + 1, len(probes))
    squared, found = query_all(make_index(points[probes], metric), points[askers], k, run)
    ends = np.column_stack([np.repeat(askers, k), probes[found.ravel()]])
    ends = ends[np.argsort(squared.ravel(), kind="stable")]
    pairs = np.sort(components[ends], axis=1).astype(np.int64)
    shortest = np.unique(pairs[:, 0] * n_found + pairs[:, 1], return_index=True)[1]
    shortest = shortest[pairs[shortest, 0] != pairs[shortest, 1]]

    # A spanning tree depends on the order of the lengths alone, so ranks can name the edges.
    entries = shortest + 1.0, tuple(pairs[shortest].T.astype(np.int32))
    forest = csgraph.minimum_spanning_tree(sparse.csr_array(entries, shape=(n_found, n_found)))
    merged = csgraph.connected_components(forest, directed=False)[1]
    return ends[forest.data.astype(np.intp) - 1], merged[components]


def _slide(
    points: Matrix,
    metric: Metric | None,
    components: Array,
    members: list[Array],
    moving: Array,
    fixed: Array,
) -> None:
    """Move each end in ``moving`` to the point of its component nearest to the other end."""
    for rows, edges in zip(members, group_indices(components[moving], len(members)), strict=True):
        if len(rows) > 1 and len(edges):
            candidates = points[rows]
            for block in row_blocks(len(edges), 2**22 // len(rows)):
                table = _table(points[fixed[edges[block]]], candidates, metric)
                moving[edges[block]] = rows[table.argmin(axis=1)]


def _table(queries: Matrix, points: Matrix, metric: Metric | None) -> Array:
    """The distances under a metric. Without one, their squares, which rank alike."""
    if metric is None:
        return squared_distances(queries, points)
    return np.asarray(metric.distances(queries, metric.prepared(points)))
