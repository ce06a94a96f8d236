"""The weighted edges: those that are given, or those that a search finds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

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
from .._core.metric import Metric
from .._core.rows import Rows
from .._core.runner import Runner
from .._loops import loops
from .._search import Index, OwnSearch, nearest_lengths, within_radius
from .gaps import with_gaps_cut
from .graph import GraphOptions, density_caution
from .ties import without_arbitrary_ties
from .weights import WeightRule, typical_length

# Heat weights have faded within the neighbours if, for nine rows in ten, the edge to the last
# neighbour weighs less than this.
_FADED = 0.2


class Edges(NamedTuple):
    weights: Matrix  # symmetric, without the diagonal
    diagonal: Array
    spacing: Array
    rule: WeightRule | None
    caution: str = ""


def given_edges(rows: Rows, given: Matrix) -> Edges:
    diagonal, points = given.diagonal(), rows.points
    weights = given  # this is the fit's own copy, so it may be changed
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
    return Edges(weights, diagonal, spacing, None)


def searched_edges(
    index: Index,
    metric: Metric | None,
    scale: float,
    options: GraphOptions,
    search: OwnSearch,
    run: Runner,
) -> Edges:
    if options.radius is None:
        chosen = nearest_lengths(index, options.n_neighbors, search, run)
        chosen, ceiling = without_arbitrary_ties(chosen, index, metric, run)
        fewest = options.tiny_share * chosen.shape[0]
        if options.most_gaps and fewest <= options.n_neighbors:
            chosen = with_gaps_cut(chosen, options.most_gaps, fewest, options.n_neighbors)
    else:
        chosen, ceiling = within_radius(index, options.radius / scale, run), np.inf
    measured = (chosen if chosen.nnz else nearest_lengths(index, 1, OwnSearch(None), run)).data
    if not len(measured):
        raise ValueError("X stores no distance between two different rows.")
    edges, typical, spacing = run.together(
        lambda: _union(chosen),
        lambda: typical_length(measured),
        lambda: _row_means(chosen.data, chosen.indptr),
    )
    heat_t = None if isinstance(options.heat_t, str) else options.heat_t / scale / scale
    rule = WeightRule.fit(options.weights, heat_t, typical, edges.data if edges.nnz else measured)
    rule = replace(rule, ceiling=ceiling)

    def weigh(block: slice) -> None:
        edges.data[block] = rule(edges.data[block])

    if options.weights == "connectivity":
        votes = chosen.sign()
        edges = ((votes + votes.T) / 2).tocsr()
    else:
        run.each(weigh, row_blocks(edges.nnz, CACHE_VALUES))
    has_faded = False
    if options.density_alpha and options.weights == "heat":
        farthest = reduce_rows(np.maximum, chosen.data, chosen.indptr, np.inf)
        has_faded = bool(np.quantile(rule(farthest), 0.9) < _FADED)
    caution = density_caution(options, len(spacing), has_faded)
    return Edges(edges, np.zeros(len(spacing)), spacing, rule, caution)


def _union(chosen: Matrix) -> Matrix:
    """Two rows are joined if either has chosen the other."""
    return csr_of(*loops.union(*csr_arrays(chosen)), chosen.shape[1])


def _row_means(values: Array, indptr: Array) -> Array:
    return np.asarray(reduce_rows(np.add, values, indptr, 0) / np.maximum(np.diff(indptr), 1))
