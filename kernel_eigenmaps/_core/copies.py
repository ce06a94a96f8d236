"""Finding repeated rows. Each function returns, for every row, the first row that it repeats."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    csr_of,
    entry_rows,
    paired_squared_distances,
    reduce_rows,
    row_blocks,
    values_per_row,
)
from .runner import Runner

_FIRST_COLUMNS = 24  # only this many columns are hashed at first; rows that agree are hashed whole
# Near rows are found by the cells of a few random grids. One grid puts a border between two near
# rows about once in a hundred times, so three grids almost never all do.
_GRIDS, _GRID_AXES = 3, 4
_CELL = 100  # the side of a grid's cell, as a multiple of the tolerance
# A distance under this share of the median is zero. A search by matrix products leaves that much of
# a true zero.
_ZERO_LENGTH = 1e-6
# Two distances are equal if they differ by less than this many times the length that counts as
# zero. float32 leaves that much between equal distances.
_SAME_LENGTH = 1000


def first_equal(points: Matrix, run: Runner) -> Array:
    """For each row, the first row equal to it: found by hashing, confirmed by comparing.

    A missing value equals any other missing value.
    """

    def values(rows: Array, stride: int = 1) -> Matrix:
        return points[rows] if stride == 1 else points[:, ::stride][rows]

    def split(rows: Array) -> list[Array]:
        return [rows[b] for b in row_blocks(len(rows), 2 * CACHE_VALUES // values_per_row(points))]

    def hashed(stride: int, factors: Array, rows: Array) -> Array:
        return _hash(values(rows, stride), factors[::stride])

    def differ(rows: Array) -> Array:
        return _rows_differ(values(rows), values(first[rows]))

    first = np.arange(points.shape[0])
    pending = first.copy()
    salts = np.random.default_rng(0)
    # A few columns tell most rows apart, so the first round reads no more.
    stride = 1 if sparse.issparse(points) else -(-points.shape[1] // _FIRST_COLUMNS)
    while len(pending):  # each round settles at least the first row of every hash value
        factors = salts.integers(2**63, size=points.shape[1], dtype=np.uint64) | np.uint64(1)
        hashes = np.concatenate(run.map(partial(hashed, stride, factors), split(pending)))
        stride = 1
        if np.diff(np.sort(hashes)).all():  # the usual case, at a tenth of the cost of grouping
            first[pending] = pending
            break
        _, leaders, groups = np.unique(hashes, return_index=True, return_inverse=True)
        first[pending] = pending[leaders[groups]]
        pending = pending[first[pending] != pending]
        if len(pending):
            pending = pending[np.concatenate(run.map(differ, split(pending)))]
    return first


def first_within(points: Matrix, tolerance: float, run: Runner) -> Array:
    """For each row, the first row within ``tolerance`` of it.

    Candidates are the rows in the same cell of a grid on a few random axes.
    """
    first, rng = first_equal(points, run), np.random.default_rng(0)
    axes = rng.standard_normal((points.shape[1], _GRIDS * _GRID_AXES))
    size, shape = 4 * CACHE_VALUES // values_per_row(points), (len(first), axes.shape[1])
    places = run.fill(lambda block: points[block] @ axes, shape, size, float) / (_CELL * tolerance)
    for cells in np.hsplit(np.floor(places + rng.random(shape[1])), _GRIDS):
        rows = np.flatnonzero(first == np.arange(len(first)))
        leaders = rows[first_equal(cells[rows], run)]
        rows, leaders = rows[leaders != rows], leaders[leaders != rows]
        are_near = paired_squared_distances(points, rows, points, leaders) <= tolerance**2
        first[rows[are_near]] = leaders[are_near]
        first = first[first]
    return first


def first_at_zero(table: Matrix) -> tuple[Array, Matrix]:
    """Find the copies in a sparse table of distances, and merge their entries.

    Returns each row's first copy, and the table with each group's entries moved to its first row.
    Rows at distance zero count as copies only if their stored distances from other rows agree.
    """
    everyone, positive = np.arange(table.shape[0]), table.data[table.data > 0]
    tails, heads, lengths = entry_rows(table), table.indices, table.data
    tolerance = _ZERO_LENGTH * float(np.median(positive)) if len(positive) else -1
    is_zero = (lengths <= tolerance) & (tails != heads)
    if not is_zero.any():
        return everyone, table
    zeros = sparse.csr_array(
        (np.ones(is_zero.sum()), (tails[is_zero], heads[is_zero])), table.shape
    )
    groups = csgraph.connected_components(zeros, directed=False)[1]
    first = np.unique(groups, return_index=True)[1][groups]

    def pairs_under(first: Array) -> tuple[Array, Array, Array]:
        """One entry for each pair of groups; each entry's pair; and the entries in each pair."""
        pairs = first[tails].astype(np.int64) * len(first) + first[heads]
        return np.unique(pairs, return_index=True, return_inverse=True, return_counts=True)[1:]

    entries, pairs, counts = pairs_under(first)
    differs = np.abs(lengths - lengths[entries][pairs]) > _SAME_LENGTH * tolerance
    # Two rows have up to 4 entries among themselves, which are no evidence that they agree.
    agrees = counts[pairs] > np.where(first[tails] == first[heads], 4, 1)
    are_copies = np.zeros(len(first), bool)
    for entries_that, verdict in ((agrees, True), (differs, False)):
        are_copies[first[tails[entries_that]]] = are_copies[first[heads[entries_that]]] = verdict
    first = np.where(are_copies[first], first, everyone)
    entries = pairs_under(first)[0]
    indptr = np.searchsorted(first[tails[entries]], np.arange(len(first) + 1))
    columns = first[heads[entries]].astype(np.int32)
    return first, csr_of(indptr, columns, lengths[entries], len(first))


def _rows_differ(rows: Matrix, others: Matrix) -> Array:
    unequal, is_missing = rows != others, rows != rows
    if is_missing.sum():
        unequal = unequal > is_missing * (others != others)
    return np.asarray(unequal.sum(axis=1)).ravel() > 0


def _hash(X: Matrix, factors: Array) -> Array:
    values = X.data if sparse.issparse(X) else X
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)  # adding zero turns -0.0 to 0.0
    bits[np.isnan(values)] = 1  # NaN has many patterns of bits
    bits ^= bits >> np.uint64(32)  # round numbers differ in their high bits only
    if sparse.issparse(X):
        return reduce_rows(np.add, bits * factors[X.indices], X.indptr, 0)
    return np.asarray(np.einsum("ij,j->i", bits, factors))
