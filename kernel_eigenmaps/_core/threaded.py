"""Products with tall blocks of vectors, in blocks of rows that threads share.

The blocks do not depend on the number of threads, and so no sum does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._loops import loops
from .arrays import Array, Matrix, aligned_empty, csr_arrays, csr_of, row_blocks
from .runner import Runner

_SINGLE_ABOVE = 2048  # with more rows than this, the speed of float32 is worth its rounding
_SHARED_ABOVE = 8192  # work on fewer rows than this does not repay waking a second thread
_BLOCK_ROWS = 2**15  # a block has at most this many rows, so that its vectors stay in cache
_MOST_BLOCKS = 32  # each block holds a whole copy of the result of a transposed product


def fast_dtype(n_rows: int) -> Any:
    """The dtype for work that needs only a few digits."""
    return np.float32 if n_rows > _SINGLE_ABOVE else np.float64


def _by_blocks(function: Callable[[slice], Any], n_rows: int, run: Runner | None) -> list[Any]:
    """Call the function on blocks of rows. Without a runner, there is a single block."""
    if run is None or n_rows <= _SHARED_ABOVE:
        return [function(slice(0, n_rows))]
    n_blocks = min(2 * -(-n_rows // (2 * _BLOCK_ROWS)), _MOST_BLOCKS)
    return run.map(function, row_blocks(n_rows, -(-n_rows // n_blocks)))


@dataclass(frozen=True)
class Threaded:
    """A sparse matrix in CSR form. It takes vectors of its own dtype."""

    indptr: Array
    indices: Array
    values: Array
    n_columns: int
    run: Runner
    unit_diagonal: bool = False  # whether the identity is added to the stored entries

    @classmethod
    def of(cls, matrix: Matrix, run: Runner, dtype: Any = np.float64) -> "Threaded":
        return cls(*csr_arrays(matrix.tocsr(), dtype), matrix.shape[1], run)

    @classmethod
    def scaled(
        cls, matrix: Matrix, row_scales: Array, column_scales: Array, run: Runner, dtype: Any
    ) -> "Threaded":
        """The matrix with its rows and columns scaled. The indices are shared, and not copied."""
        indptr, indices, data = csr_arrays(matrix)
        values = np.empty(len(data), dtype)

        def write(rows: slice) -> None:
            bounds = indptr[rows.start : rows.stop + 1]
            loops.rescale(bounds, indices, data, row_scales[rows], column_scales, values)

        _by_blocks(write, len(row_scales), run)
        return cls(indptr, indices, values, len(column_scales), run)

    @classmethod
    def laplacian(cls, weights: Matrix, degrees: Array, run: Runner, dtype: Any) -> "Threaded":
        """I - D^(-1/2) W D^(-1/2)."""
        scales = degrees**-0.5
        return replace(cls.scaled(weights, -scales, scales, run, dtype), unit_diagonal=True)

    @property
    def dtype(self) -> Any:
        return self.values.dtype

    def astype(self, dtype: Any) -> "Threaded":
        return replace(self, values=self.values.astype(dtype, copy=False))

    def tocsr(self) -> Matrix:
        stored = csr_of(self.indptr, self.indices, self.values, self.n_columns)
        return stored + sparse.eye_array(self.n_columns) if self.unit_diagonal else stored

    def __matmul__(self, vectors: Array) -> Array:
        return self.times(vectors)

    def times(
        self,
        vectors: Array,
        minus: Array | None = None,
        scales: Array | float = 1.0,
        plus: Array | None = None,
    ) -> Array:
        """``scales * (self @ vectors - minus) + plus``, with one scale or one for each row."""
        vectors = np.ascontiguousarray(vectors, self.dtype)
        result = aligned_empty((len(self.indptr) - 1, vectors.shape[1]), self.dtype)
        by_row = np.full(len(result), scales, self.dtype)

        def write(rows: slice) -> None:
            own = vectors[rows] if self.unit_diagonal else None
            less, more = (None if term is None else term[rows] for term in (minus, plus))
            loops.multiply(*self._rows(rows), vectors, own, less, by_row[rows], more, result[rows])

        _by_blocks(write, len(result), self.run)
        return result

    def transposed_times(self, vectors: Array) -> Array:
        assert not self.unit_diagonal

        def share(rows: slice) -> Array:
            out = np.zeros((self.n_columns, vectors.shape[1]), self.dtype)
            part = np.ascontiguousarray(vectors[rows], self.dtype)
            loops.add_transposed_product(*self._rows(rows), part, out)
            return out

        return np.asarray(sum(_by_blocks(share, len(vectors), self.run)))

    def _rows(self, rows: slice) -> tuple[Array, Array, Array]:
        return self.indptr[rows.start : rows.stop + 1], self.indices, self.values


def inner_products(lefts: Sequence[Array], right: Array, run: Runner | None) -> Array:
    """``hstack(lefts).T @ right``, in float64."""

    def share(rows: slice) -> Array:
        return np.vstack([left[rows].T @ right[rows] for left in lefts], dtype=np.float64)

    return np.asarray(sum(_by_blocks(share, len(right), run)))


def combination(
    blocks: Sequence[Array], weights: Array, run: Runner | None, base: Array | None = None
) -> Array:
    """``base + hstack(blocks) @ weights``, in the blocks' precision."""
    dtype, ends = blocks[0].dtype, accumulate((block.shape[1] for block in blocks), initial=0)
    parts = (weights[start:stop].astype(dtype) for start, stop in pairwise(ends))
    terms = list(zip(blocks, parts, strict=True))
    result = aligned_empty((len(blocks[0]), weights.shape[1]), dtype)

    def write(rows: slice) -> None:
        out = np.dot(terms[0][0][rows], terms[0][1], out=result[rows])
        for block, factors in terms[1:]:
            if len(factors):
                out += np.dot(block[rows], factors)
        if base is not None:
            out += base[rows]

    _by_blocks(write, len(result), run)
    return result
