"""Exact nearest neighbours by blocked matrix products, for rows that a tree cannot tell apart."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._core.arrays import (
    Array,
    Matrix,
    dense,
    doubles,
    floats,
    row_blocks,
    squared_norms,
)
from .._core.lazy import cached_property
from .._core.runner import Runner
from .._loops import loops
from .tree import TreeIndex

SPARE = 3  # this many candidates beyond k are kept, in case rounding has misordered the last few
_BLOCK_ROWS = 512  # the products of two such blocks stay in cache


class Block(NamedTuple):
    """Some rows as a product takes them, in float32."""

    labels: Array
    values: Matrix  # by rows as queries, and by columns as targets
    norms: Array

    @classmethod
    def of_queries(cls, rows: Matrix, labels: Array) -> "Block":
        rows = rows.astype(np.float32, copy=False)
        return cls(labels.astype(np.int32), rows, squared_norms(rows))

    @classmethod
    def of_targets(cls, rows: Matrix, labels: Array) -> "Block":
        block = cls.of_queries(rows, labels)
        return block._replace(values=block.values.T)


class Shortlists(NamedTuple):
    """For each query, the nearest targets so far by the products' distances, nearest first."""

    squared: Array  # infinite where there are too few
    found: Array

    @classmethod
    def empty(cls, n_queries: int, length: int) -> "Shortlists":
        squared: Array = np.full((n_queries, length), np.inf, np.float32)
        return cls(squared, np.zeros((n_queries, length), np.int32))

    @classmethod
    def of(cls, queries: Matrix, targets: Iterable[Block], length: int) -> "Shortlists":
        lists = cls.empty(queries.shape[0], length)
        askers = Block.of_queries(queries, np.arange(queries.shape[0]))
        for block in targets:
            lists.compare(askers, block)
        return lists

    def compare(self, queries: Block, targets: Block, both_ways: bool = False) -> None:
        """Offer the targets to the queries' lists; with ``both_ways``, also the other way round."""
        products = np.ascontiguousarray(queries.values @ targets.values)
        labels, norms = (queries.labels, targets.labels), (queries.norms, targets.norms)
        loops.keep_nearest(products, *labels, *norms, self.squared, self.found, both_ways)


class ProductIndex:
    """Shortlist by products, then measure the shortlist by subtraction."""

    block_rows = _BLOCK_ROWS

    def __init__(self, points: Array) -> None:
        self.points = points

    def query(self, queries: Matrix, k: int) -> tuple[Array, Array]:
        queries = dense(queries)
        lists = Shortlists.of(queries, self._targets, min(k + SPARE, self.points.shape[0]))
        return self.nearest_of(queries, lists, k)

    def query_own(self, k: int, run: Runner) -> tuple[Array, Array]:
        """`query` for the points themselves, with one product for each pair."""
        points, blocks = self.points, self._targets
        lists = Shortlists.empty(points.shape[0], min(k + SPARE, points.shape[0]))

        def compare(pair: tuple[int, int]) -> None:
            first, second = blocks[pair[0]], blocks[pair[1]]
            queries = first._replace(values=first.values.T)
            lists.compare(queries, second, both_ways=first is not second)

        # A round robin: no block is in two pairs of a round, so threads never share a list.
        for turn in range(len(blocks)):
            pairs = [(one, (turn - one) % len(blocks)) for one in range(len(blocks))]
            run.each(compare, [pair for pair in pairs if pair[0] <= pair[1]])

        def finish(block: slice) -> tuple[Array, Array]:
            return self.nearest_of(points[block], Shortlists(*(a[block] for a in lists)), k)

        squared, found = zip(*run.map(finish, row_blocks(points.shape[0], 1024)), strict=True)
        return np.vstack(squared), np.vstack(found)

    def nearest_of(self, queries: Matrix, lists: Shortlists, k: int) -> tuple[Array, Array]:
        """The k nearest of each shortlist.

        A product's rounding grows with the distance from the origin. Where it could have kept a
        nearer point off the list, a tree is asked.
        """
        squared, found = self._measured(queries, lists.found, k)
        last = lists.squared[:, -1]
        rounding = 2.0**-23 * (4 + np.sqrt(queries.shape[1])) * (squared_norms(queries) + last)
        doubtful = ~np.isfinite(last) | (squared[:, -1] + rounding >= last)
        if doubtful.any() and lists.found.shape[1] < self.points.shape[0]:
            squared[doubtful], found[doubtful] = self._tree.query(queries[doubtful], k)
        return squared, found

    def _measured(self, queries: Array, listed: Array, k: int) -> tuple[Array, Array]:
        squared = loops.measure(doubles(queries), self._contiguous, listed)
        chosen = np.arange(len(listed))[:, None], np.lexsort((listed, squared))[:, :k]
        return squared[chosen], listed[chosen]

    @cached_property
    def _tree(self) -> TreeIndex:
        return TreeIndex(self.points)

    @cached_property
    def _contiguous(self) -> Array:
        return floats(self.points)

    @cached_property
    def _targets(self) -> list[Block]:
        return list(target_blocks(self.points))


def target_blocks(points: Matrix) -> Iterable[Block]:
    for block in row_blocks(points.shape[0], _BLOCK_ROWS):
        yield Block.of_targets(points[block], np.arange(block.start, block.stop))
