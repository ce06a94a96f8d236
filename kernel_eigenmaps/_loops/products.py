"""Products with a sparse matrix in CSR form. ``indptr`` may be a slice of the whole matrix's."""

import numpy as np
from scipy import sparse

from .array_types import Array, Matrix


def multiply(
    indptr: Array,
    indices: Array,
    values: Array,
    vectors: Array,
    own: Array | None,
    minus: Array | None,
    scales: Array,
    plus: Array | None,
    out: Array,
) -> None:
    """out = scales * (matrix @ vectors + own - minus) + plus, with a scale for each row."""
    product = _matrix(indptr, indices, values, len(vectors)) @ vectors
    if own is not None:
        product += own
    np.multiply(product if minus is None else product - minus, scales[:, None], out=out)
    if plus is not None:
        out += plus


def multiply_rows(indices: Array, values: Array, vectors: Array) -> Array:
    """matrix @ vectors, for a matrix whose rows have equally many entries."""
    indptr = np.arange(len(values) + 1) * values.shape[1]
    return np.asarray(_matrix(indptr, indices.ravel(), values.ravel(), len(vectors)) @ vectors)


def add_transposed_product(
    indptr: Array, indices: Array, values: Array, vectors: Array, out: Array
) -> None:
    """out += matrix.T @ vectors"""
    out += _matrix(indptr, indices, values, len(out)).T @ vectors


def _matrix(indptr: Array, indices: Array, values: Array, n_columns: int) -> Matrix:
    entries = slice(indptr[0], indptr[-1])
    parts = values[entries], indices[entries], (indptr - indptr[0]).astype(indices.dtype)
    return sparse.csr_array(parts, shape=(len(indptr) - 1, n_columns))
