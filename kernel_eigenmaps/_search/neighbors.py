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
from .cells import Cells, cell_search
from .index import Index
from .products import ProductIndex
from .reduced import ReducedIndex
from .tree import TreeIndex

TINY_LENGTH = 1e-150  # stands for zero, which a sparse array would read as no edge
_BYTES_PER_EDGE = 64  # the memory that an edge takes at the peak of building and solving
_PROBES = 128  # the edges of this many rows estimate the size of a radius graph


@dataclass(frozen=True)
class SearchCosts:
    """What the searches cost for one row, counted in the multiplications of a matrix product."""

    tree: float = 4  # the cost of each coordinate that a tree compares
    cached_values: int = 2**22  # a tree of more values waits for memory, and costs twice as much
    pair: float = 16  # the cost of ranking one pair, after their product
    shortlist: float = 400_000  # the cost of keeping a row's list of the nearest so far
    member: float = 2  # comparing a cell's member costs this many times a pair in a product
    members_per_root: float = 4  # a row visits about this times √n members of cells
    exact_rows: int = 6000  # with at most this many rows, the search is always exact
    exact_work: float = 6.5e10  # it is also exact if all the rows together cost at most this

    def by_products(self, index: Index) -> float:
        n_points, n_dims = index.points.shape
        return float(n_points * (n_dims + self.pair) + self.shortlist)

    def by_tree(self, index: Index, k: int) -> float:
        if not isinstance(index, TreeIndex):
            return np.inf
        return self.tree * index.work(k) * (2 if index.points.size > self.cached_values else 1)

    def by_cells(self, index: Index) -> float:
        n_members = self.members_per_root * np.sqrt(index.points.shape[0])
        return float(n_members * self.of_member(index) + self.shortlist)

    def of_member(self, index: Index) -> float:
        return float(self.member * (index.points.shape[1] + self.pair))


def nearest_lengths(
    index: Index,
    n_neighbors: int,
    costs: SearchCosts,
    rng: np.random.Generator,
    run: Runner,
    cells: Cells | None = None,
) -> Matrix:
    """Row i holds the distances from point i of the index to its nearest other points."""
    n_points = index.points.shape[0]
    k = min(n_neighbors, n_points - 1)
    require_memory(
        _BYTES_PER_EDGE * 1.5 * n_points * k,
        f"A graph of {n_points:,} rows with n_neighbors={k:,}",
        "Lower n_neighbors.",
    )
    search = _own_search(index, k + 1, costs, rng, run, cells)
    lengths, neighbors = np.empty((n_points, k)), np.empty((n_points, k), np.int32)

    def write(block: slice) -> None:
        squared, neighbors[block] = _without_self(*search(block), block)
        np.maximum(np.sqrt(squared), TINY_LENGTH, out=lengths[block])

    run.each(write, shared_blocks(n_points, index.block_rows))
    return _edges(lengths, neighbors, n_points)


def suits_cells(index: Index, k: int, costs: SearchCosts) -> bool:
    """Whether an exact search of the points among themselves would take so long as to try cells."""
    index = index.inner if isinstance(index, ReducedIndex) else index
    n_points = index.points.shape[0]
    if not _is_euclidean_and_dense(index) or n_points <= costs.exact_rows:
        return False
    if n_points * costs.by_products(index) <= costs.exact_work:  # which spares a trial of the tree
        return False
    exact = min(costs.by_products(index), costs.by_tree(index, k))
    return n_points * exact > costs.exact_work and costs.by_cells(index) < exact


def _own_search(
    index: Index,
    k: int,
    costs: SearchCosts,
    rng: np.random.Generator,
    run: Runner,
    cells: Cells | None,
) -> Callable[[slice], tuple[Array, Array]]:
    """Choose the quickest search of the points among themselves; it is read block by block."""
    points, found = index.points, None
    if isinstance(index, ReducedIndex):
        search = _own_search(index.inner, k, costs, rng, run, cells)
        return lambda block: index.converted(*search(block))
    if _is_euclidean_and_dense(index):
        by_products, by_tree = costs.by_products(index), costs.by_tree(index, k)
        if suits_cells(index, k, costs):
            most_compared = (min(by_products, by_tree) - costs.shortlist) / costs.of_member(index)
            found = cell_search(index, k, cells, most_compared, rng, run)
        if found is None and by_products < by_tree:
            found = ProductIndex(points).query_own(k, run)
    if found is None and isinstance(index, TreeIndex):
        return lambda block: index.query_own(block, k)
    if found is None:
        return lambda block: index.query(points[block], k)
    return lambda block: (found[0][block], found[1][block])


def _is_euclidean_and_dense(index: Index) -> bool:
    return isinstance(index, ProductIndex) or (isinstance(index, TreeIndex) and index.p == 2)


def _without_self(squared: Array, indices: Array, block: slice) -> tuple[Array, Array]:
    """The lists without the point itself.

    A point usually comes first in its own list. But a near copy may come before it, and a sparse
    table may leave it out. In that last case the farthest neighbour is dropped.
    """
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
    """The lists as a CSR array, without any slots that the search could not fill."""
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
