"""The two small matrices, summed over blocks of rows."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, csr_of, entry_rows, row_blocks, scale_rows
from .._core.errors import require_memory
from .._core.runner import Runner
from .._core.threaded import Threaded
from .._loops import loops

# The values in a block of a dense Z. Larger blocks suit BLAS, but take more memory in each thread.
_DENSE_BLOCK_VALUES = 2**19
_SPARSE_BLOCK_ROWS = 8192  # a sparse Z is evaluated this many rows at a time, which stay in cache
_SPARSE_BLOCKS = 8  # the sums are cut into at least this many blocks, for threads to share
_SPARSE_BLOCK_VALUES = 2**21  # the most values in a block of the small matrices, if they were full


@dataclass(frozen=True)
class Features:
    """Z by rows, held as a CSR array or computed for the rows asked for."""

    rows: Callable[[Any], Matrix]
    shape: tuple[int, int]
    stored: Matrix | None = None
    is_sparse: bool = False  # whether the computed rows are sparse

    @classmethod
    def of(cls, Z: Matrix) -> "Features":
        return cls(Z.__getitem__, Z.shape, Z if sparse.issparse(Z) else None)

    @property
    def block_rows(self) -> int:
        return (
            _SPARSE_BLOCK_ROWS if self.is_sparse else max(_DENSE_BLOCK_VALUES // self.shape[1], 64)
        )

    def divided_by(self, divisors: Array) -> "Features":
        if self.stored is not None:
            return Features.of(scale_rows(self.stored, 1 / divisors))
        return Features(lambda rows: self.rows(rows) / divisors[rows, None], self.shape)

    def times(self, values: Array, run: Runner) -> Array:
        if self.stored is not None:
            return Threaded.of(self.stored, run) @ values
        shape = self.shape[0], values.shape[1]
        return run.fill(lambda block: self.rows(block) @ values, shape, self.block_rows, float)

    def transposed_times(self, values: Array, run: Runner) -> Array:
        if self.stored is not None:
            return Threaded.of(self.stored, run).transposed_times(values)
        blocks = row_blocks(self.shape[0], self.block_rows)
        return np.asarray(run.total(lambda b: self.rows(b).T @ values[b], blocks, operator.add))


@dataclass(frozen=True)
class Sums:
    """Everything the small problem needs of a graph. Sums of separate graphs add."""

    laplacian: Matrix  # Z(D - W)Zᵀ
    mass: Matrix  # ZDZᵀ
    moments: Array  # ZD1
    volume: float  # 1ᵀD1
    ridge: Array  # the diagonal of P

    @classmethod
    def of(cls, features: Features, weights: Matrix, ridge: Array | None, run: Runner) -> "Sums":
        if features.stored is None:
            laplacian, mass, moments = _dense_sums(features, weights, run)
        else:
            laplacian, mass, moments = _sparse_sums(features.stored, weights, run)
        ridge = np.zeros(features.shape[1]) if ridge is None else ridge
        return cls(laplacian, mass, moments, float(weights.data.sum()), ridge)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.laplacian + other.laplacian,
            self.mass + other.mass,
            self.moments + other.moments,
            self.volume + other.volume,
            self.ridge + other.ridge,
        )

    def __mul__(self, factor: float) -> "Sums":
        return Sums(*(getattr(self, field.name) * factor for field in fields(self)))

    def strain(self, V: Array) -> float:
        """The mean square length of the graph's edges under these coefficients, by weight."""
        return float(max(np.vdot(V, self.laplacian @ V), 0) / self.volume)

    def with_constant(self) -> "Sums":
        """The sums for z with a 1 appended, which the Laplacian sends to zero."""

        def bordered(matrix: Matrix, edge: Array, corner: float) -> Matrix:
            parts = [[matrix, edge[:, None]], [edge[None], np.array([[corner]])]]
            return (
                sparse.block_array(parts, format="csr")
                if sparse.issparse(matrix)
                else np.block(parts)
            )

        return Sums(
            bordered(self.laplacian, np.zeros_like(self.moments), 0.0),
            bordered(self.mass, self.moments, self.volume),
            np.append(self.moments, self.volume),
            self.volume,
            np.append(self.ridge, 0.0),
        )


def _sparse_sums(Z: Matrix, weights: Matrix, run: Runner) -> tuple[Matrix, Matrix, Array]:
    transposed, degrees = run.together(lambda: Z.T.tocsr(), lambda: weights.sum(axis=1))
    matrices, size = loops.SmallMatrices(Z, transposed, weights), Z.shape[1]
    blocks = row_blocks(size, min(-(-size // _SPARSE_BLOCKS), _SPARSE_BLOCK_VALUES // size))
    # Functions that lie on the same vertices follow each other, and so find those in cache.
    middles = transposed.indptr[:-1] + np.diff(transposed.indptr) // 2
    order = np.argsort(transposed.indices.take(middles, mode="clip") if Z.nnz else middles)
    parts = run.map(lambda block: matrices.rows(order[block].astype(np.int32)), blocks)
    indptrs, columns, *sides = zip(*parts, strict=True)
    indices, positions = np.concatenate(columns), np.argsort(order)
    indptr = np.cumsum(np.concatenate([[0], *map(np.diff, indptrs)]))

    def joined(values: tuple[Array, ...]) -> Matrix:
        matrix = csr_of(indptr, indices, np.concatenate(values), size)[positions]
        matrix.eliminate_zeros()
        return matrix

    laplacian, mass = run.map(joined, sides)
    return laplacian, mass, transposed @ degrees


def _dense_sums(features: Features, weights: Matrix, run: Runner) -> tuple[Array, Array, Array]:
    degrees, size = weights.sum(axis=1), features.shape[1]
    n_held = min(2 * run.n_threads, -(-len(degrees) // features.block_rows))
    require_memory(
        8 * (6 + 2 * n_held) * size**2,
        f"Summing the small problem of {size:,} functions on {run.n_threads} threads",
        "Lower n_jobs, or the number of kernels or features.",
    )

    def share(block: slice) -> tuple[Array, ...]:
        Z = features.rows(block)
        return (
            Z.T @ _neighbor_sums(features, _upper_half(weights, block)),
            Z.T @ scale_rows(Z, degrees[block]),
            Z.T @ degrees[block],
        )

    blocks = row_blocks(len(degrees), features.block_rows)
    half, mass, moments = run.total(share, blocks, lambda a, b: tuple(map(operator.add, a, b)))
    return mass - (half + half.T), mass, moments


def _upper_half(weights: Matrix, block: slice) -> Matrix:
    """These rows of the U with W = U + Uᵀ, so that each edge is visited once."""
    edges = weights[block].copy()
    edges.data *= (np.sign(edges.indices - entry_rows(edges) - block.start) + 1) / 2
    edges.eliminate_zeros()
    return edges


def _neighbor_sums(features: Features, edges: Matrix) -> Matrix:
    """``edges @ Z``, computing only the rows of Z that the edges reach."""
    reached = np.unique(edges.indices)
    edges = edges[:, reached].tocsc()
    total = np.zeros((edges.shape[0], features.shape[1]))
    for block in row_blocks(len(reached), 4 * features.block_rows):
        total += edges[:, block] @ features.rows(reached[block])
    return total
