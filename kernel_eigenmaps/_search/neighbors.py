"""Who is whose neighbour, and how far: sparse arrays of edge lengths."""

import numpy as np
from scipy import sparse

from .._core.arrays import (
    Array,
    Matrix,
    csr_from_rows,
    dense,
    paired_squared_distances,
    row_blocks,
    squared_distances,
    squared_norms,
)
from .._core.errors import require_memory
from .._core.metric import Metric
from .._core.runner import Runner
from .any_metric import MetricIndex
from .cells import cell_search, exact_work
from .index import Index, make_index, query_all
from .pairs import pair_search
from .products import BruteIndex
from .tree import TreeIndex

TINY_LENGTH = 1e-150  # stands for zero, which a sparse array would read as no edge
_CELLS_ABOVE = 6000  # rows
_CELLS_WORK = 6.5e10  # multiplications in an exact search
_BYTES_PER_EDGE = 64  # at the peak of building and solving
_PROBES = 128


def nearest_lengths(
    points: Matrix,
    metric: Metric | None,
    n_neighbors: int,
    exact: bool,
    rng: np.random.Generator,
    run: Runner,
) -> Matrix:
    """Row i holds the distances from point i to its nearest other points."""
    n_points = points.shape[0]
    k = min(n_neighbors, n_points - 1)
    require_memory(
        _BYTES_PER_EDGE * 1.5 * n_points * k,
        f"A graph of {n_points:,} rows with n_neighbors={k:,}",
        "Lower n_neighbors.",
    )
    squared, indices = _self_search(make_index(points, metric), k + 1, exact, rng, run)
    # Each point leads its own list, unless a near-copy does, or a sparse table leaves it out.
    rows = np.flatnonzero(indices[:, 0] != np.arange(n_points))
    dropped = indices[rows] == rows[:, None]
    dropped[:, -1] |= ~dropped.any(axis=1)
    order = np.argsort(np.arange(k + 1) != dropped.argmax(axis=1)[:, None], axis=1, kind="stable")
    for found in (squared, indices):
        found[rows] = np.take_along_axis(found[rows], order, axis=1)
    return neighbor_lengths(squared[:, 1:], indices[:, 1:], n_points)


def neighbor_lengths(squared: Array, indices: Array, n_points: int) -> Matrix:
    """The result of a search as edges, without any places that it could not fill."""
    lengths = np.sqrt(squared)
    edges = csr_from_rows(lengths.clip(TINY_LENGTH, out=lengths), indices, n_points)
    if np.isinf(lengths[:, -1]).any():
        edges = edges.copy()
        edges.data[np.isinf(edges.data)] = 0
        edges.eliminate_zeros()
    return edges


def _self_search(
    index: Index, k: int, exact: bool, rng: np.random.Generator, run: Runner
) -> tuple[Array, Array]:
    """The quickest search that suits the points and does not stand back."""
    points, found = index.points, None
    if isinstance(index, BruteIndex):
        if not exact and points.shape[0] > _CELLS_ABOVE and exact_work(points) > _CELLS_WORK:
            found = cell_search(points, k, rng, run)
        if found is None and not sparse.issparse(points):
            found = pair_search(points, k, run)
    return found or query_all(index, points, k, run)


def within_radius(points: Matrix, metric: Metric | None, radius: float, run: Runner) -> Matrix:
    """Row i holds the distances from point i to the other points within the radius."""
    n_points = points.shape[0]
    index = make_index(points, metric)
    n_edges = float(n_points) ** 2
    if np.isfinite(radius) or (metric is not None and not metric.knows_all_pairs):
        probes = np.linspace(0, n_points - 1, min(_PROBES, n_points)).astype(np.intp)
        groups = [probes[block] for block in row_blocks(len(probes), 2**22 // n_points)]
        n_found = sum(radius_lengths(index, points[group], radius).nnz for group in groups)
        n_edges = n_found * n_points / len(probes)
    require_memory(
        _BYTES_PER_EDGE * n_edges,
        f"A graph of {n_points:,} rows with this radius has {n_edges:,.0f} edges and",
        "Lower radius, or set radius=None to use n_neighbors.",
    )
    blocks = row_blocks(n_points, min(index.block_rows, 2**22 * n_points // int(n_edges + 1)))
    parts = run.map(lambda block: radius_lengths(index, points[block], radius), blocks)
    lengths = sparse.csr_array(sparse.vstack(parts, format="csr"))
    lengths.setdiag(0)
    lengths.eliminate_zeros()
    return lengths


def radius_lengths(index: Index, queries: Matrix, radius: float) -> Matrix:
    """Distances from each query to the indexed points within the radius, its rim included."""
    if isinstance(index, MetricIndex):
        rows, columns, lengths = index.within(queries, radius)
    elif isinstance(index, TreeIndex) and np.isfinite(radius):
        tree = TreeIndex(dense(queries)).tree
        pairs = tree.sparse_distance_matrix(index.tree, radius, output_type="ndarray")
        rows, columns, lengths = pairs["i"], pairs["j"], pairs["v"]
    else:
        rows, columns, lengths = _brute_radius(index.points, queries, radius)
    entries = lengths.clip(TINY_LENGTH), (rows.astype(np.int32), columns.astype(np.int32))
    return sparse.csr_array(entries, shape=(queries.shape[0], index.points.shape[0]))


def _brute_radius(points: Matrix, queries: Matrix, radius: float) -> tuple[Array, Array, Array]:
    queries = sparse.csr_array(queries) if sparse.issparse(points) else dense(queries)
    queries = queries.astype(np.float64)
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
