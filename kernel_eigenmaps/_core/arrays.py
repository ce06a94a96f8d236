"""Row-wise arithmetic that reads the same for dense and sparse matrices."""

from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._loops import loops

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an ndarray or a SciPy CSR array; SciPy ships no types
Value = TypeVar("Value")

TINY = 1e-290  # stands for zero in a divisor, with room left before float64 underflows
FEW_COLUMNS = 16  # rows with at most this many columns are always held dense, in float64
CACHE_VALUES = 2**17  # a block of this many float64 values stays in a core's cache
_FAR_FACTOR = 5  # see `far_length`; a lower factor would take ordinary tails for outliers
_LINE_BYTES = 64
_ORIGIN_ROWS = 63  # an origin need only lie among the rows, so the median of a few will do


def row_blocks(n_rows: int, size: int) -> list[slice]:
    """Cut ``range(n_rows)`` into slices of at most ``size`` rows."""
    size = max(int(size), 1)
    return [slice(i, min(i + size, n_rows)) for i in range(0, n_rows, size)]


def values_per_row(X: Matrix) -> int:
    return int(X.nnz // max(X.shape[0], 1) + 1 if sparse.issparse(X) else max(X.shape[1], 1))


def dense(X: Matrix) -> Array:
    return np.asarray(X.toarray() if sparse.issparse(X) else X)


def doubles(X: Matrix) -> Array:
    """X as the compiled loops take it: dense, contiguous and aligned float64."""
    X = np.ascontiguousarray(X if type(X) is np.ndarray else dense(X), np.float64)
    return X if X.flags.aligned else X.copy()


def aligned_empty(shape: tuple[int, int], dtype: Any) -> Array:
    """An array that starts on a line of the cache, so that a row of 64 bytes lies in just one."""
    n_bytes = shape[0] * shape[1] * np.dtype(dtype).itemsize
    memory = np.empty(n_bytes + _LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _LINE_BYTES)


def sparse_rows(X: Matrix) -> Matrix:
    """X as a CSR array. SciPy's own way from a dense one takes ten times as long."""
    if sparse.issparse(X):
        return X
    return csr_of(*nonzero_entries(X), X.shape[1])


def nonzero_entries(X: Array) -> tuple[Array, Array, Array]:
    """As `csr_arrays`, for a dense array and in its own dtype."""
    places = np.flatnonzero(X if X.dtype == bool else X != 0)
    indptr = places.searchsorted(np.arange(0, X.size + 1, X.shape[1]))
    return indptr, (places % X.shape[1]).astype(np.int32), X.ravel()[places]


def like(X: Matrix, other: Matrix) -> Matrix:
    """X as a sparse array if ``other`` is sparse, and as a dense one otherwise."""
    return sparse_rows(X) if sparse.issparse(other) else dense(X)


def floats(X: Array) -> Array:
    """As `doubles`, but float32 stays so."""
    X = np.ascontiguousarray(X, np.float32 if X.dtype == np.float32 else np.float64)
    return X if X.flags.aligned else X.copy()


def take_rows(X: Matrix, rows: Array) -> Matrix:
    """The same as ``X[rows]``, but several times faster for a contiguous array."""
    is_contiguous = isinstance(X, np.ndarray) and X.flags.c_contiguous and X.flags.aligned
    return X.take(rows, axis=0) if is_contiguous else X[rows]


def gather(X: Matrix, rows: Array) -> Array:
    """``X[rows]`` as a new dense array, for an index array of any shape."""
    return dense(X[rows.ravel()]).reshape(*rows.shape, X.shape[1])


def output_dtype(X: Matrix) -> type[np.floating[Any]]:
    return np.float32 if X.dtype.kind == "f" and X.dtype.itemsize == 4 else np.float64


def plain(value: Value) -> Value:
    """NumPy scalars as Python's, so that a narrow type cannot leak into the arithmetic."""
    return value.item() if isinstance(value, np.generic) else value


def saturated(values: Array, dtype: Any) -> Array:
    """The values in a float type, clipped to its range so that they stay finite."""
    largest = np.finfo(dtype).max
    return np.asarray(np.maximum(np.minimum(values, largest), -largest), dtype=dtype)


def shortened(values: Array) -> Array:
    """Rounded to the digits of float32, in any range. Most such arrays are saved at half size."""
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(fractions.astype(np.float32).astype(np.float64), exponents))


def zero_rows(X: Matrix) -> Array:
    """(n,) true for the rows that are all zero."""
    if isinstance(X, np.ndarray):
        return np.asarray(~X.any(axis=1))
    return np.asarray(np.diff(np.append(0, np.cumsum(X.data != 0))[X.indptr]) == 0)


def squared_norms(X: Matrix) -> Array:
    if sparse.issparse(X):
        return reduce_rows(np.add, np.square(X.data), X.indptr, 0)
    return np.asarray(np.einsum("...j,...j->...", X, X))


def largest_magnitudes(X: Matrix) -> Array:
    if sparse.issparse(X):
        return reduce_rows(np.maximum, np.abs(X.data), X.indptr, 0)
    return np.asarray(np.abs(X).max(axis=1, initial=0))


def unit_rows(X: Matrix) -> Matrix:
    """Rows scaled to length 1 in float64, at any magnitude; a zero row stays zero."""
    if sparse.issparse(X):
        indptr, indices, values = csr_arrays(X)
        return csr_of(indptr, indices, unit_entries(values, indptr), X.shape[1])
    X = X.astype(np.float64)
    for measure in (largest_magnitudes, lambda rows: np.sqrt(squared_norms(rows))):
        sizes = measure(X)
        X /= np.where(sizes == 0, 1, sizes)[:, None]
    return X


def unit_entries(values: Array, indptr: Array) -> Array:
    """The entries of `unit_rows`, from those of a CSR array that stores no zeros."""
    counts = indptr[1:] - indptr[:-1]
    starts, counts = indptr[:-1][counts > 0], counts[counts > 0]
    values = values / np.maximum.reduceat(np.abs(values), starts).repeat(counts)
    return np.asarray(values / np.sqrt(np.add.reduceat(values * values, starts)).repeat(counts))


def scale_rows(X: Matrix, factors: Array) -> Matrix:
    if sparse.issparse(X):
        data = X.data * np.repeat(factors, np.diff(X.indptr))
        return sparse.csr_array((data, X.indices, X.indptr), shape=X.shape)
    return X * factors[:, None]


def entry_rows(X: Matrix) -> Array:
    """The row of each stored entry of a CSR array."""
    return np.repeat(np.arange(X.shape[0], dtype=X.indices.dtype), np.diff(X.indptr))


def reduce_rows(operation: np.ufunc, values: Array, indptr: Array, empty: float) -> Array:
    """Reduce one value per CSR entry to one per row; rows without entries get ``empty``."""
    filled = indptr[1:] > indptr[:-1]
    result = np.full(len(filled), empty, dtype=values.dtype)
    result[filled] = operation.reduceat(values, indptr[:-1][filled])
    return result


def csr_from_rows(values: Array, columns: Array, n_columns: int) -> Matrix:
    """A CSR array from two arrays that give every row the same number of entries."""
    n_rows = len(values)
    index_type = np.int32 if max(values.size, n_columns) < 2**31 else np.int64
    indptr = np.arange(n_rows + 1, dtype=index_type) * (values.size // max(n_rows, 1))
    indices = columns.ravel().astype(index_type, copy=False)
    return sparse.csr_array((values.ravel(), indices, indptr), shape=(n_rows, n_columns))


def csr_of(indptr: Array, indices: Array, values: Array, n_columns: int) -> Matrix:
    """The way back from `csr_arrays`."""
    indptr = indptr.astype(np.int32) if len(values) < 2**31 else indptr
    return sparse.csr_array((values, indices, indptr), shape=(len(indptr) - 1, n_columns))


def with_narrow_indices(X: Matrix) -> Matrix:
    """A CSR array with 32-bit indices if they fit: some routines of SciPy and others need them."""
    if not sparse.issparse(X) or max(X.nnz, *X.shape) >= 2**31:
        return X
    indices, indptr = (part.astype(np.int32, copy=False) for part in (X.indices, X.indptr))
    return sparse.csr_array((X.data, indices, indptr), shape=X.shape)


def csr_arrays(X: Matrix, dtype: Any = np.float64) -> tuple[Array, Array, Array]:
    """The ``indptr``, ``indices`` and ``data`` of a CSR array, as the compiled loops take them."""
    indptr, indices = np.ascontiguousarray(X.indptr, np.intp), X.indices
    return indptr, np.ascontiguousarray(indices, np.int32), np.ascontiguousarray(X.data, dtype)


class SparseRows(NamedTuple):
    """Rows with equally many entries each: a CSR array without the cost of making one."""

    values: Array  # (n, m)
    columns: Array  # (n, m), int32; both are contiguous

    def __matmul__(self, other: Array) -> Array:
        if other.ndim == 1:
            return (self @ other[:, None])[:, 0]
        return loops.multiply_rows(self.columns, self.values, doubles(other))


def group_indices(labels: Array, n_labels: int) -> list[Array]:
    """For each label, the positions that carry it, ascending."""
    ends = np.cumsum(np.bincount(labels, minlength=n_labels))
    keys = labels.astype(np.uint16) if n_labels <= 2**16 else labels  # these get a radix sort
    return np.split(np.argsort(keys, kind="stable"), ends[:-1])


def median_of_few(X: Array) -> Array:
    """An origin from which the rows keep most digits. Each entry is one of X's own."""
    few = X[:: len(X) // _ORIGIN_ROWS + 1]
    return np.asarray(np.sort(few, axis=0)[len(few) // 2], np.float64)


def clipped_mean(values: Array) -> float:
    """The mean after clipping at the 99th percentile, so that an outlier cannot set it."""
    return float(np.minimum(values, np.percentile(values, 99, method="lower")).mean())


def typical_mean_square(lengths: Array) -> float:
    """The `clipped_mean` of the squares, without any lengths of outliers."""
    return clipped_mean(np.square(lengths[lengths <= far_length(lengths)]))


def far_length(lengths: Array) -> float:
    """The length from which on one of these is an outlier: a multiple of their 90th percentile."""
    return _FAR_FACTOR * float(np.percentile(lengths, 90, method="lower"))


def squared_distances(A: Matrix, B: Matrix) -> Array:
    """All squared distances between the rows of A and of B, by one product."""
    result = dense(A @ B.T)
    result *= -2
    result += squared_norms(A)[:, None]
    result += squared_norms(B)
    return np.asarray(np.maximum(result, 0, out=result))


def paired_squared_distances(A: Matrix, rows: Array, B: Matrix, columns: Array) -> Array:
    """``|A[rows] - B[columns]|²`` by subtraction, which keeps small distances exact."""
    result = np.empty(len(rows))
    for block in row_blocks(len(rows), 4 * CACHE_VALUES // values_per_row(B)):
        result[block] = squared_norms(A[rows[block]].astype(np.float64) - B[columns[block]])
    return result
