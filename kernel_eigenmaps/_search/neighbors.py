"""Who is whose neighbour, and how far: sparse arrays of edge lengths."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import (
    Array,
    Matrix,
    csr_from_rows,
    like,
    paired_squared_distances,
    row_blocks,
    squared_distances,
    squared_norms,
)
from .._core.errors import require_memory
from .._core.runner import Runner, shared_blocks
from .any_metric import MetricIndex
from .cells import cell_search
from .index import Index
from .products import ProductIndex
from .reduced import ReducedIndex
from .tree import TreeIndex

TINY_LENGTH = 1e-150  # stands for zero, which a sparse array would read as no edge
_BYTES_PER_EDGE = 64  # at the peak of building and solving
_PROBES = 128  # rows whose edges within a radius tell the number of all


@dataclass(frozen=True)
class SearchCosts:
    """What the searches cost for one row, counted in the multiplications of a matrix product."""

    tree: float = 4  # of each coordinate that a tree compares
    pair: float = 16  # of ranking a pair
    shortlist: float = 400_000  # of keeping one
    cells_visited: float = 80  # twice the usual, so that an exact search is not given up for little
    exact_rows: int = 6000  # up to so many, the search is exact whatever it costs
    exact_work: float = 6.5e10  # and so it is up to this cost for all the rows


def nearest_lengths(
    index: Index, n_neighbors: int, costs: SearchCosts, rng: np.random.Generator, run: Runner
) -> Matrix:
    """Row i holds the distances from point i of the index to its nearest other points."""
    n_points = index.points.shape[0]
    k = min(n_neighbors, n_points - 1)
    require_memory(
        _BYTES_PER_EDGE * 1.5 * n_points * k,
        f"A graph of {n_points:,} rows with n_neighbors={k:,}",
        "Lower n_neighbors.",
    )
    search = _own_search(index, k + 1, costs, rng, run)
    lengths, neighbors = np.empty((n_points, k)), np.empty((n_points, k), np.int32)

    def write(block: slice) -> None:
        squared, neighbors[block] = _without_self(*search(block), block)
        np.maximum(np.sqrt(squared), TINY_LENGTH, out=lengths[block])

    run.each(write, shared_blocks(n_points, index.block_rows))
    return _edges(lengths, neighbors, n_points)


def _own_search(
    index: Index, k: int, costs: SearchCosts, rng: np.random.Generator, run: Runner
) -> Callable[[slice], tuple[Array, Array]]:
    """Choose the quickest search of the points among themselves; it is read block by block."""
    points, found = index.points, None
    if isinstance(index, ReducedIndex):
        search = _own_search(index.inner, k, costs, rng, run)
        return lambda block: index.converted(*search(block))
    if isinstance(index, ProductIndex) or (isinstance(index, TreeIndex) and index.p == 2):
        n_points, pair_cost = points.shape[0], points.shape[1] + costs.pair
        by_products = n_points * pair_cost + costs.shortlist
        by_cells = costs.cells_visited * np.sqrt(n_points) * pair_cost
        by_tree = costs.tree * index.work(k) if isinstance(index, TreeIndex) else np.inf
        work = n_points * min(by_products, by_tree)
        if n_points > costs.exact_rows and work > costs.exact_work and by_cells < by_tree:
            found = cell_search(points, k, work, rng, run)
        if found is None and by_products < by_tree:
            found = ProductIndex(points).query_own(k, run)
    if found is None and isinstance(index, TreeIndex):
        return lambda block: index.query_own(block, k)
    if found is None:
        return lambda block: index.query(points[block], k)
    return lambda block: (found[0][block], found[1][block])


def _without_self(squared: Array, indices: Array, block: slice) -> tuple[Array, Array]:
    """Each point leads its own list, unless a near-copy does, or a sparse table leaves it out."""
    own = np.arange(block.start, block.stop)
    rows = np.flatnonzero(indices[:, 0] != own)
    if len(rows):
        dropped = indices[rows] == own[rows, None]
        dropped[:, -1] |= ~dropped.any(axis=1)
        slots = np.arange(indices.shape[1])
        order = np.argsort(slots != dropped.argmax(axis=1)[:, None], axis=1, kind="stable")
        for found in (squared, indices):
            found[rows] = np.take_along_axis(found[rows], order, axis=1)
    return squared[:, 1:], indices[:, 1:]


def neighbor_lengths(squared: Array, indices: Array, n_points: int) -> Matrix:
    """The result of a search as edges."""
    return _edges(np.maximum(np.sqrt(squared), TINY_LENGTH), indices, n_points)


def _edges(lengths: Array, indices: Array, n_points: int) -> Matrix:
    """Without any places that the search could not fill."""
    edges = csr_from_rows(lengths, indices, n_points)
    if np.isinf(lengths[:, -1]).any():
        edges = edges.copy()
        edges.data[np.isinf(edges.data)] = 0
        edges.eliminate_zeros()
    return edges


def within_radius(index: Index, radius: float, run: Runner) -> Matrix:
    """Row i holds the distances from point i of the index to the others within the radius."""
    points, n_points = index.points, index.points.shape[0]
    n_edges = float(n_points) ** 2
    if np.isfinite(radius) or (isinstance(index, MetricIndex) and not index.metric.knows_all_pairs):
        probes = np.linspace(0, n_points - 1, min(_PROBES, n_points)).astype(np.intp)
        groups = [probes[block] for block in row_blocks(len(probes), 2**22 // n_points)]
        n_found = sum(radius_lengths(index, points[group], radius).nnz for group in groups)
        n_edges = n_found * n_points / len(probes)
    require_memory(
        _BYTES_PER_EDGE * n_edges,
        f"A graph of {n_points:,} rows with this radius has {n_edges:,.0f} edges and",
        "Lower radius, or set radius=None to use n_neighbors.",
    )
    blocks = row_blocks(
        n_points, min(ProductIndex.block_rows, 2**22 * n_points // int(n_edges + 1))
    )
    parts = run.map(lambda block: radius_lengths(index, points[block], radius), blocks)
    lengths = sparse.csr_array(sparse.vstack(parts, format="csr"))
    lengths.setdiag(0)
    lengths.eliminate_zeros()
    return lengths


def radius_lengths(index: Index, queries: Matrix, radius: float) -> Matrix:
    """Distances from each query to the indexed points within the radius, its rim included."""
    if isinstance(index, MetricIndex) or (
        isinstance(index, TreeIndex) and index.suits_radius and np.isfinite(radius)
    ):
        rows, columns, lengths = index.within(queries, radius)
    else:
        rows, columns, lengths = _brute_radius(index.points, queries, radius)
    entries = lengths.clip(TINY_LENGTH), (rows.astype(np.int32), columns.astype(np.int32))
    return sparse.csr_array(entries, shape=(queries.shape[0], index.points.shape[0]))


def _brute_radius(points: Matrix, queries: Matrix, radius: float) -> tuple[Array, Array, Array]:
    queries = like(queries, points).astype(np.float64)
    tiles = row_blocks(points.shape[0], 4096)
    squared = np.hstack([squared_distances(queries, points[t].astype(np.float64)) for t in tiles])
    limit = radius * radius
    slack = 1e-6 * squared_norms(queries)
    rows, columns = np.nonzero(squared <= (limit * (1 + 1e-6) + slack)[:, None])
    squared = squared[rows, columns]
    # The product cannot be trusted for very short edges, nor to say what is on the rim.
    doubtful = (squared < slack[rows]) | (squared > limit * (1 - 1e-6) - slack[rows])
    squared[doubtful] = paired_squared_distances(queries, rows[doubtful], points, columns[doubtful])
    lengths = np.sqrt(squared)
    inside = lengths <= radius
    return rows[inside], columns[inside], lengths[inside]
