"""Working coordinates: the metric applied, centred, of size near 1, constant columns gone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._loops import loops
from .arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    csr_arrays,
    csr_of,
    dense,
    doubles,
    floats,
    largest_magnitudes,
    row_blocks,
    squared_norms,
    unit_entries,
    unit_rows,
    values_per_row,
)
from .lazy import cached_property
from .metric import Metric

FAR = 1e15  # working coordinates saturate here, so that their squares fit in float32
_SAMPLE_ROWS = 1001  # the origin and the scale need not be exact, so this many rows set them
# Values between 2⁻¹⁰⁰ and 2¹⁰⁰ need no scaling, since even their fourth powers are far within the
# range of float64.
_USUAL_EXPONENT = 100
_COSINE_ROUNDING = 1e-15  # a column of unit rows that varies by less is constant


@dataclass(frozen=True)
class Space:
    """The map u = (x - origin) / scale on the columns that vary.

    The origin is a median and the scale a power of two, so integer data stays exact.
    A sparse column's median is zero unless it is half full, so sparse data stays sparse.
    Any other ``metric`` must see the rows as they are, so its space leaves them so. Only under
    a norm, rows of an extreme size are divided by the scale.
    """

    cosine: bool
    origin: Array  # (D,)
    scale: float
    varying: Array  # (D,) bool
    metric: Metric | None = None  # None if distances are Euclidean in working coordinates

    @classmethod
    def of(cls, X: Matrix, metric: Metric) -> "Space":
        metric = metric.fitted_to(X)
        if not metric.is_euclidean:
            origin, varying = np.zeros(X.shape[1]), np.ones(X.shape[1], bool)
            return cls(
                False, origin, _scale_if_extreme(X) if metric.degree else 1.0, varying, metric
            )
        cosine = metric.name == "cosine"
        sample = X[:: X.shape[0] // _SAMPLE_ROWS + 1]
        sample = unit_rows(sample) if cosine else sample.astype(np.float64)
        margin = _COSINE_ROUNDING if cosine else 0
        low, high = _ranges(sample, False, np.arange(X.shape[1]))
        if len(still := np.flatnonzero(~(high > low + margin))):  # only those need all the rows
            low[still], high[still] = _ranges(X, cosine, still)
        varying = high > low + margin
        varying[0] |= not varying.any()  # a given graph can be embedded whatever X holds

        origin = _column_medians(sample)
        sizes = largest_magnitudes(_subtract(sample / 2, origin / 2)[:, varying])
        sizes = sizes[sizes > 0]
        size = np.median(sizes) if len(sizes) else np.max(high / 2 - low / 2)
        exponent = int(np.clip(np.frexp(size)[1] + 1, -1000, 1000))
        return cls(cosine, origin, 2.0**exponent, varying)

    @cached_property
    def n_dims(self) -> int:
        return int(self.varying.sum())

    @property
    def length_unit(self) -> float:
        """The distance between input rows that is 1 in working coordinates."""
        is_squared = self.metric is not None and self.metric.degree == 2
        return min(max(self.scale * self.scale, 1e-300), 1e300) if is_squared else self.scale

    @property
    def n_features(self) -> int:
        return len(self.origin)

    @property
    def input_metric(self) -> Metric:
        """The metric that gives further rows a space like this one."""
        return self.metric or Metric("cosine" if self.cosine else "euclidean")

    def with_all_columns(self) -> "Space":
        return replace(self, varying=np.ones_like(self.varying))

    def apply(self, X: Matrix, dtype: type = np.float64) -> Matrix:
        """Working coordinates of a block of rows. Dense Euclidean ones are rounded to ``dtype``."""
        if self.metric is not None:
            return X if self.scale == 1 else X.astype(np.float64) / self.scale
        return self._centered(X, self._varying_columns, dtype)

    def departures(self, X: Matrix) -> Matrix:
        """Working coordinates on the columns that were constant."""
        return self._centered(X, np.flatnonzero(~self.varying).astype(np.int32))

    def squared_departures(self, X: Matrix) -> Array:
        if self.n_dims == self.n_features:
            return np.zeros(X.shape[0])
        return squared_norms(self.departures(X))

    def lift(self, U: Array) -> Array:
        """The input-space points that have working coordinates U."""
        X = np.tile(self.origin, (len(U), 1))
        X[:, self.varying] += U * self.scale
        return X

    def pull_back(self, gradients: Array, X: Matrix) -> Array:
        """Turn gradients (n, d, D) by the working coordinates into gradients by x."""
        gradients = gradients / self.scale
        if not self.cosine:
            return gradients
        X = dense(X).astype(np.float64)
        directions = unit_rows(X)
        lengths = np.einsum("ij,ij->i", X, directions)
        gradients -= (gradients @ directions[:, :, None]) * directions[:, None, :]
        return np.asarray(gradients / np.where(lengths > 0, lengths, np.inf)[:, None, None])

    @property
    def loop_arguments(self) -> tuple[Array, Array, float, bool, float]:
        """What the compiled loops need to do as `apply` does."""
        return self._varying_columns, self._origin, self.scale, self.cosine, FAR

    @cached_property
    def _origin(self) -> Array:
        return doubles(self.origin)

    @cached_property
    def _varying_columns(self) -> Array:
        return np.flatnonzero(self.varying).astype(np.int32)

    def _centered(self, X: Matrix, columns: Array, dtype: type = np.float64) -> Matrix:
        if isinstance(X, np.ndarray):
            return loops.working_rows(floats(X), columns, *self.loop_arguments[1:], dtype)
        indptr, indices, values = csr_arrays(X)
        values = unit_entries(values, indptr) if self.cosine else values
        positions = (
            self._positions if columns is self._varying_columns else self._positions_of(columns)
        )
        entries = loops.working_sparse_rows(
            indptr, indices, values, positions, self._moved_columns, self._origin, self.scale, FAR
        )
        return csr_of(*entries, len(columns))

    @cached_property
    def _moved_columns(self) -> Array:
        return np.flatnonzero(self.origin).astype(np.int32)

    @cached_property
    def _positions(self) -> Array:
        return self._positions_of(self._varying_columns)

    def _positions_of(self, columns: Array) -> Array:
        """For each column its position among these, or -1."""
        positions = np.full(self.n_features, -1, np.int32)
        positions[columns] = np.arange(len(columns))
        return positions


def _scale_if_extreme(X: Matrix) -> float:
    """1, unless the rows are so large or so small that squared distances could leave float64."""
    sample = X[:: X.shape[0] // _SAMPLE_ROWS + 1]
    values = np.abs(sample.data if sparse.issparse(sample) else sample.ravel(), dtype=float)
    values = values[values > 0]
    exponent = int(np.frexp(np.quantile(values, 0.9, method="lower"))[1]) if len(values) else 0
    return 2.0 ** min(max(exponent, -1000), 1000) if abs(exponent) > _USUAL_EXPONENT else 1.0


def _ranges(X: Matrix, cosine: bool, columns: Array) -> tuple[Array, Array]:
    """The least and the greatest value of each of these columns."""
    low, high = np.full(X.shape[1], np.inf), np.full(X.shape[1], -np.inf)
    if sparse.issparse(X):
        values = unit_rows(X).data if cosine else X.data.astype(np.float64, copy=False)
        has_zero = np.bincount(X.indices, minlength=X.shape[1]) < X.shape[0]
        low[has_zero] = high[has_zero] = 0
        np.minimum.at(low, X.indices, values)
        np.maximum.at(high, X.indices, values)
        return low[columns], high[columns]
    low, high = low[columns], high[columns]
    for block in row_blocks(X.shape[0], 8 * CACHE_VALUES // values_per_row(X)):
        rows = (unit_rows(X[block]) if cosine else X[block]).take(columns, axis=1)
        rows = (
            rows.astype(np.float32) if rows.dtype == np.float16 else rows
        )  # which compares slowly
        low = np.minimum(low, rows.min(axis=0))
        high = np.maximum(high, rows.max(axis=0))
    return low, high


def _subtract(X: Matrix, origin: Array) -> Matrix:
    """``X - origin`` as a new float64 matrix."""
    if not sparse.issparse(X):
        return np.subtract(X, origin, dtype=np.float64, order="C")
    copies = sparse.csr_array(np.ones((X.shape[0], 1))) @ sparse.csr_array(origin[None])
    return X.astype(np.float64) - copies


def _column_medians(X: Matrix) -> Array:
    medians = np.zeros(X.shape[1])
    columns = np.arange(X.shape[1])
    if sparse.issparse(X):
        columns = columns[2 * np.bincount(X.indices, minlength=X.shape[1]) >= X.shape[0]]
    by_column = np.array(dense(X[:, columns] if sparse.issparse(X) else X).T, order="C")
    by_column.sort(axis=1)
    medians[columns] = by_column[:, X.shape[0] // 2]
    return medians
