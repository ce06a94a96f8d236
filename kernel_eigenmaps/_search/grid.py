"""A lookup grid that spares a large batch most of its k-d tree searches."""

import numpy as np

from .._core.arrays import Array, Matrix, dense, squared_norms
from .._core.runner import Runner
from .index import query_all
from .tree import TreeIndex

_MAX_CELLS = 2**22
_MAX_OCCUPIED = 2**16
_SLOT_BITS = 6
_SLOT_MASK = 2**_SLOT_BITS - 1
MAX_GRID_NEIGHBORS = 2**_SLOT_BITS // 2 - 2


class GridIndex:
    """Exact k nearest points from a list of candidates per grid cell.

    Each cell that ``sample`` occupies lists the points nearest to its middle. A query is
    answered from its cell's list when the triangle inequality proves that no unlisted point
    is nearer, and by the tree otherwise.
    """

    block_rows = TreeIndex.block_rows

    def __init__(self, tree: TreeIndex, sample: Array, k: int, run: Runner) -> None:
        self.points, self._tree = tree.points, tree
        self._low, high = np.percentile(sample, [0.1, 99.9], axis=0)
        spacing = np.sqrt(np.median(tree.query(self.points, 2)[0][:, 1]))
        most_per_axis = _MAX_CELLS ** (1 / sample.shape[1])
        self._side = max(spacing, (high - self._low).max() / most_per_axis) or 1.0
        self._shape = ((high - self._low) / self._side).astype(np.intp) + 1

        cells, counts = np.unique(self._cells(sample), return_counts=True)
        cells = cells[np.argsort(-counts, kind="stable")[:_MAX_OCCUPIED]]
        self._lists = np.zeros(self._shape.prod(), np.int32)  # any list will do: it is checked
        self._lists[cells] = np.arange(len(cells))
        corners = np.column_stack(np.unravel_index(cells, tuple(self._shape)))
        middles = self._low + (corners + 0.5) * self._side
        squared, self._listed = query_all(tree, middles, 2 * k + 4, run)
        self._balls = np.column_stack([middles, np.sqrt(squared[:, -1])])
        self._axes = np.ascontiguousarray(self.points.T)

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        queries = dense(queries)
        lists = self._lists.take(self._cells(queries))
        listed = self._listed.take(lists, axis=0).astype(np.intp)
        n_listed = listed.shape[1]
        squared = np.zeros(listed.shape)
        for coordinates, axis in zip(self._axes, queries.T, strict=True):
            offsets = coordinates.take(listed, mode="wrap")  # the mode skips a bounds check
            offsets -= axis[:, None]
            offsets *= offsets
            squared += offsets
        # Each distance carries its slot in its last bits, so a plain sort does for an argsort.
        bits = squared.view(np.int64)
        bits &= ~_SLOT_MASK
        bits |= np.arange(n_listed)
        bits.sort(axis=1)
        indices = listed.take((bits[:, :k] & _SLOT_MASK) + n_listed * np.arange(len(bits))[:, None])
        squared = (bits[:, :k] & ~_SLOT_MASK).view(np.float64)

        balls = self._balls.take(lists, axis=0)
        off_middle = np.sqrt(squared_norms(queries - balls[:, :-1]))
        unproven = np.flatnonzero(np.sqrt(squared[:, -1]) + off_middle > balls[:, -1])
        if len(unproven):
            squared[unproven], indices[unproven] = self._tree.query(queries[unproven], k)
        return squared, indices

    def _cells(self, queries: Array) -> Array:
        cells = np.zeros(len(queries), np.intp)
        for axis, low, size in zip(queries.T, self._low, self._shape, strict=True):
            cells = cells * size + ((axis - low) / self._side).clip(0, size - 1).astype(np.intp)
        return cells
