"""Who is whose neighbour, and how far: sparse arrays of edge lengths."""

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
from .index import Index
from .own import OwnSearch
from .tree import TreeIndex

TINY_LENGTH = 1e-150  # stands for zero, which a sparse array would read as no edge
_BYTES_PER_EDGE = 64  # the memory that an edge takes at the peak of building and solving
_RADIUS_ROWS = 512  # the most rows whose distances from all the others are held at once
_PROBES = 128  # the edges of this many rows estimate the size of a radius graph


def nearest_lengths(index: Index, n_neighbors: int, own: OwnSearch, run: Runner) -> Matrix:
    """Row i holds the distances from point i of the index to its nearest other points."""
    n_points = index.points.shape[0]
    k = min(n_neighbors, n_points - 1)
    require_memory(
        _BYTES_PER_EDGE * 1.5 * n_points * k,
        f"A graph of {n_points:,} rows with n_neighbors={k:,}",
        "Lower n_neighbors.",
    )
    search = own(index, k + 1, run)
    lengths, neighbors = np.empty((n_points, k)), np.empty((n_points, k), np.int32)

    def write(block: slice) -> None:
        squared, neighbors[block] = _without_self(*search(block), block)
        np.maximum(np.sqrt(squared), TINY_LENGTH, out=lengths[block])

    run.each(write, shared_blocks(n_points, index.block_rows))
    return _edges(lengths, neighbors, n_points)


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
    blocks = row_blocks(n_points, min(_RADIUS_ROWS, 2**22 * n_points // int(n_edges + 1)))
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
