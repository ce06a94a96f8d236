"""Cholesky factors of symmetric matrices that may be singular."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._core.arrays import TINY, Array, Matrix, dense

Solver: TypeAlias = Callable[[Array], Array]

TOLERANCE = 1e-10  # on a unit diagonal, a smaller pivot marks a dependent row
_SPARSE_ABOVE = 1000  # for a smaller matrix than this, a dense factor is always quicker
_SPARSE_DENSITY = 0.04  # a matrix that is fuller than this has a nearly dense factor
_SHEET_ENTRIES = 28  # kernels on a two-dimensional sheet give fewer entries a row than this


def unit_scales(matrix: Matrix) -> Array:
    """The factors that give the matrix a unit diagonal; zero for its zero rows."""
    diagonal = matrix.diagonal()
    used = diagonal > TINY
    return np.asarray(used / np.sqrt(np.where(used, diagonal, 1)))


def rescaled(matrix: Matrix, scales: Array) -> Matrix:
    """``diag(scales) @ matrix @ diag(scales)``, as a new matrix."""
    if not sparse.issparse(matrix):
        return matrix * scales[:, None] * scales
    matrix = matrix.tocsr()
    data = matrix.data * np.repeat(scales, np.diff(matrix.indptr)) * scales[matrix.indices]
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def plus_diagonal(matrix: Matrix, diagonal: Array) -> Matrix:
    if not diagonal.any():
        return matrix
    return matrix + (sparse.diags_array(diagonal) if sparse.issparse(matrix) else np.diag(diagonal))


def pivoted_cholesky(matrix: Array) -> tuple[Array, Array]:
    """Upper R and the independent rows ``kept``, with RᵀR = matrix[kept][:, kept]."""
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=TOLERANCE)
    return np.triu(factor[:rank, :rank]), pivots[:rank] - 1


def factors_cheaply(matrix: Matrix) -> bool:
    """Whether the matrix is as sparse as that of kernels on a sheet. Its factor is then sparse."""
    return bool(
        sparse.issparse(matrix)
        and matrix.nnz < min(_SHEET_ENTRIES, matrix.shape[0] / 10) * matrix.shape[0]
    )


def cholesky_solver(matrix: Matrix) -> Solver:
    """A function that solves ``matrix @ X = B`` for a positive semidefinite matrix.

    The tolerance is added to the unit diagonal, which damps dependent rows where pivoting
    would drop them, and leaves the order of the rows free to preserve sparsity.

    Drop the function on the thread that made it, or SciPy never frees a sparse factor.
    """
    size = matrix.shape[0]
    scales = unit_scales(matrix)[:, None]
    matrix = rescaled(matrix, scales[:, 0])
    if factors_cheaply(matrix) or (
        sparse.issparse(matrix) and size > _SPARSE_ABOVE and matrix.nnz < _SPARSE_DENSITY * size**2
    ):
        # Without row exchanges, SuperLU's symmetric mode gives the root-free Cholesky factor.
        factor = splu(
            plus_diagonal(matrix, np.full(size, TOLERANCE)).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return lambda rhs: scales * factor.solve(scales * rhs)
    matrix = dense(matrix)
    matrix.flat[:: size + 1] += TOLERANCE
    upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
    if failed:
        raise ValueError(
            "The small problem is too ill-conditioned to factor. Lower n_kernels or raise ridge."
        )
    return lambda rhs: scales * linalg.cho_solve((upper, False), scales * rhs, check_finite=False)
