"""Distances other than the Euclidean and the cosine: by name, by function, or from a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from . import tables
from .arrays import (
    FEW_COLUMNS,
    Array,
    Matrix,
    dense,
    like,
    output_dtype,
    plain,
    row_blocks,
    sparse_rows,
)
from .errors import require_memory
from .lazy import cached_property
from .metric_function import in_type_if_exact, is_similarity, takes_own_type, trial_rows

MetricName: TypeAlias = str | Callable[..., float]

EUCLIDEAN_NAMES = ("euclidean", "cosine")  # cosine is Euclidean once the rows have unit length
PAIRWISE_NAMES = ("precomputed", "affinity")  # X has a column for each training row
BOOLEAN_NAMES = (
    *("dice", "jaccard", "rogerstanimoto"),
    *("russellrao", "sokalmichener", "sokalsneath", "yule"),
)
MANHATTAN_NAMES = ("manhattan", "cityblock", "l1")
NAMES = (
    *EUCLIDEAN_NAMES,
    *PAIRWISE_NAMES,
    *BOOLEAN_NAMES,
    *MANHATTAN_NAMES,
    *("braycurtis", "canberra", "chebyshev", "correlation", "hamming", "haversine", "l2"),
    *("mahalanobis", "matching", "minkowski", "nan_euclidean", "seuclidean", "sqeuclidean"),
)
_HOMOGENEOUS_NAMES = (
    *MANHATTAN_NAMES,
    "chebyshev",
    "l2",
    "minkowski",
    "nan_euclidean",
    "sqeuclidean",
)
# All the keywords that a named metric may take.
_KEYWORDS = ("p", "w", "V", "VI", "missing_values", "squared")
# The keywords that are arrays, with their numbers of axes.
_ARRAY_KEYWORDS = {"w": 1, "V": 1, "VI": 2}
_SCIPY_NAMES = {
    "manhattan": "cityblock",
    "l1": "cityblock",
    "matching": "hamming",
    "sokalmichener": "rogerstanimoto",
}  # SciPy's "sokalmichener" was its "rogerstanimoto" under another name
_INCOMPARABLE = 1e30  # stands for the distance of rows that have no observed column in common
_ROUNDING = 1e-5  # a distance that is negative by under this share of the largest counts as zero
_SPARSE_SHARE = 1 / 8  # if a smaller share of the bits is set, a CSR array takes less memory


@dataclass(frozen=True, eq=False)
class Metric:
    """A way to measure from queries, which are rows of X, to points.

    Points are rows of X too, except under "precomputed" and "affinity". There a point is the
    number of a training row, and so of a column of X.
    """

    name: MetricName
    params: Mapping[str, Any] = field(default_factory=dict)
    keeps_type: bool = False  # whether a function gets booleans and integers as they are
    table: Matrix | None = None  # the training X of a pairwise fit; queries are then points too

    @property
    def is_euclidean(self) -> bool:
        return self.name in EUCLIDEAN_NAMES

    @property
    def is_pairwise(self) -> bool:
        return self.name in PAIRWISE_NAMES

    @property
    def allows_nan(self) -> bool:
        return callable(self.name) or self.name == "nan_euclidean"

    @property
    def knows_all_pairs(self) -> bool:
        return self.name != "affinity" and not sparse.issparse(self.table)

    @property
    def degree(self) -> int:
        """The power p for which rows that are t times as large are tᵖ times as far apart.

        It is 0 if the metric has no such power, or none that we know of.
        """
        if self.name not in _HOMOGENEOUS_NAMES or "missing_values" in self.params:
            return 0
        return 2 if self.name == "sqeuclidean" or self.params.get("squared") else 1

    @property
    def label(self) -> str:
        return f"metric={getattr(self.name, '__name__', None) or repr(self.name)}"

    def is_like(self, asked: "Metric") -> bool:
        """Whether this fitted metric is the one asked for. It may have set a V or VI itself."""
        if _scipy_name(self.name) != _scipy_name(asked.name):
            return False
        from_data = () if callable(self.name) else ("V", "VI")
        return all(
            _are_equal(asked.params.get(key), self.params.get(key))
            for key in {*asked.params, *self.params}
            if key not in from_data or asked.params.get(key) is not None
        )

    def fitted_to(self, X: Matrix) -> "Metric":
        """This metric with any scales that it takes from the data, fixed for all later rows."""
        params, ddof = dict(self.params), min(X.shape[0] - 1, 1)
        if not callable(self.name):  # copies, for the caller may go on to change its own
            params = {k: np.array(v) if np.ndim(v) else plain(v) for k, v in params.items()}
        if self.name == "seuclidean" and params.get("V") is None:
            variances = _column_variances(self.prepared(X), ddof)
            varies = (variances > 0) & _columns_vary(X)
            params["V"] = np.where(varies, variances, 1e300)  # a constant counts for nothing
        if self.name == "mahalanobis" and params.get("VI") is None:
            covariance = _covariance(X, ddof)
            covariance *= np.outer(varies := _columns_vary(X), varies)
            params["VI"] = inverse_of_covariance(covariance)
        fitted = replace(self, params=params)
        if callable(self.name):
            fitted = replace(fitted, keeps_type=takes_own_type(self.name, params, X))
            if is_similarity(self.name, params, fitted.prepared(trial_rows(X))):
                raise ValueError(
                    f"{self.label} looks like a similarity: it is largest for a row and itself. A "
                    "metric is a distance, and zero there. Return 1 minus the similarity, or pass "
                    "the table of similarities as X with metric='affinity'."
                )
        fitted.require_usable(X)
        return fitted

    def require_usable(self, X: Matrix) -> None:
        """Try a name and its keywords on one row, so that a failure can name the cause."""
        if callable(self.name):
            return
        has_keywords = not (self.is_euclidean or self.is_pairwise)
        unknown = [key for key in self.params if not has_keywords or key not in _KEYWORDS]
        if unknown:
            raise ValueError(f"{self.label} takes no {unknown[0]!r}. Remove it from metric_params.")
        for key, n_axes in _ARRAY_KEYWORDS.items():  # SciPy takes the shape of VI on trust
            given, shape = self.params.get(key), (X.shape[1],) * n_axes
            if given is not None and not _is_finite_array(given, shape):
                raise ValueError(
                    f"For rows of {X.shape[1]} features, {key!r} in metric_params must be finite "
                    f"numbers of shape {shape}; got shape {np.shape(given)}."
                )
        if has_keywords:
            row = self.prepared(X[:1])
            try:
                self._measured(row, row)
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"{self.label} cannot measure rows of {X.shape[1]} features with "
                    f"metric_params {sorted(self.params)}: {str(error).splitlines()[0]}"
                ) from error

    def divisor_among(self, rows: Matrix) -> tuple[float, float, float] | None:
        """The divisor for `set_distances`, if the metric reads these rows as sets; else None."""
        if self.params:
            return None
        if self.name in ("hamming", "matching"):
            return (0, 0, rows.shape[1]) if _are_bits(rows) else None
        return (1, -1, 0) if self.name == "jaccard" else (1, 0, 0) if self.name == "dice" else None

    @cached_property
    def whitening(self) -> Array | None:
        """The L with L Lᵀ = VI, under "mahalanobis". None if that has a negative eigenvalue."""
        inverse = np.asarray(self.params["VI"], np.float64)
        sizes = np.sqrt(np.where(inverse.diagonal() > 0, inverse.diagonal(), 1))
        values, vectors = np.linalg.eigh((inverse + inverse.T) / 2 / np.outer(sizes, sizes))
        if values[0] < -1e-12 * abs(values[-1]):
            return None
        return np.asarray(sizes[:, None] * vectors * np.sqrt(values.clip(0)))

    def points_of(self, X: Matrix) -> Matrix:
        """The training rows as the metric's points, in the smallest form that loses nothing."""
        if self.is_pairwise:
            return np.arange(X.shape[0], dtype=np.int64)[:, None]
        points = X.astype(bool, copy=False) if self.name in BOOLEAN_NAMES else X
        are_sets = self.divisor_among(points) is not None and not sparse.issparse(X)
        if are_sets and np.count_nonzero(points) < _SPARSE_SHARE * points.size:
            points = sparse_rows(points)
        if points.dtype == bool and sparse.issparse(points):  # the format saves those as floats
            return points.astype(np.float32)
        is_compact = self.keeps_type or points.dtype in (np.float32, bool)
        return points.astype(points.dtype if is_compact else np.float64)

    def prepared(self, points: Matrix) -> Matrix:
        """Points in the form that `distances` takes."""
        if self.is_pairwise or self.keeps_type:
            return points
        if points.shape[1] <= FEW_COLUMNS and not callable(self.name):
            points = dense(points)
        if self.name == "correlation" and not self.params:
            return tables.standardized_rows(points)
        if self.name not in BOOLEAN_NAMES:
            return points.astype(np.float64, copy=False)
        bits = points.astype(bool, copy=False)
        return bits.astype(np.float32) if self.divisor_among(bits) else bits  # counts stay exact

    def distances(self, queries: Matrix, points: Matrix) -> Matrix:
        """From each query to each of the `prepared` points: sparse if only some are known."""
        if self.is_pairwise:
            return self._looked_up(queries, points[:, 0])
        queries = self.prepared(like(queries, points))
        queries = in_type_if_exact(queries, points.dtype) if self.keeps_type else queries
        table = self._measured(queries, points)
        if not np.isfinite(table).all():
            self._settle_undefined(table, queries, points)
        if table.min() < -_ROUNDING * max(table.max(), 1):
            raise ValueError(f"{self.label} gave the negative distance {table.min():.3g}.")
        return np.maximum(table, 0, out=table)

    def _looked_up(self, queries: Matrix, columns: Array) -> Matrix:
        rows = queries if self.table is None else self.table[queries[:, 0]]
        everyone = len(columns) == rows.shape[1] and (np.diff(columns) == 1).all()
        chosen = rows if everyone else rows[:, columns]
        if not sparse.issparse(chosen):
            return np.maximum(chosen, 0, dtype=np.float64)
        return chosen

    def _measured(self, queries: Matrix, points: Matrix) -> Array:
        name, params = self.name, self.params
        if callable(name):
            return tables.by_function(name, queries, points, **params)
        if (divisor := self.divisor_among(queries)) and self.divisor_among(points):
            return tables.between_sets(queries, points, divisor)
        if name == "correlation" and not params:
            return tables.correlation(queries, points)
        if name == "l2":
            return tables.l2(queries, points, **params)
        if name == "nan_euclidean":
            return tables.in_dense_tiles(partial(tables.nan_euclidean, **params), queries, points)
        stays_sparse = name in (*MANHATTAN_NAMES, "chebyshev") and sparse.issparse(points)
        if name == "haversine" or (stays_sparse and not params):
            return tables.by_sklearn(name, queries, points, **params)
        return tables.by_scipy(_SCIPY_NAMES.get(name, name), queries, points, **params)

    def _settle_undefined(self, table: Array, queries: Matrix, points: Matrix) -> None:
        if self.name == "nan_euclidean":
            table[~np.isfinite(table)] = _INCOMPARABLE
            return
        for row in np.flatnonzero(~np.isfinite(table).all(axis=1)):
            columns = np.flatnonzero(~np.isfinite(table[row]))
            query, others = dense(queries[[row]]), dense(points[columns])
            differs = (others != query).any(axis=1)
            if differs.any():
                first, second = (
                    np.array2string(values, precision=3, threshold=8)
                    for values in (query[0], others[differs.argmax()])
                )
                raise ValueError(
                    f"{self.label} gives no finite distance between the rows {first} and "
                    f"{second}. Drop such rows, or choose another metric."
                )
            table[row, columns] = 0  # such as 0/0 between two empty rows


def inverse_of_covariance(covariance: Array) -> Array:
    """The pseudo-inverse, by way of the correlations.

    Otherwise columns of very different units would pass for dependent ones.
    """
    sizes = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    scales = np.outer(sizes, sizes)
    return np.asarray(np.linalg.pinv(covariance / scales, 1e-12, hermitian=True) / scales)


def _are_bits(X: Matrix) -> bool:
    if X.dtype == bool:
        return True
    values = X.data if sparse.issparse(X) else X
    blocks = row_blocks(len(values), 2**18 * len(values) // max(values.size, 1))
    return all(((values[b] == 0) | (values[b] == 1)).all() for b in blocks)


def _columns_vary(X: Matrix) -> Array:
    """Which columns vary by more than their rounding.

    The variance cannot tell, since that of a constant 0.1 does not come out as zero.
    """
    low, high = (dense(end).ravel().astype(np.float64) for end in (X.min(axis=0), X.max(axis=0)))
    rounding = 2 * np.finfo(output_dtype(X)).eps * (X.dtype.kind == "f")
    return np.asarray(high - low > rounding * np.maximum(np.abs(low), np.abs(high)))


def _column_variances(X: Matrix, ddof: int) -> Array:
    if not sparse.issparse(X):
        return np.asarray(X.var(axis=0, ddof=ddof))
    n_rows, n_columns = X.shape
    means, n_zeros = X.mean(axis=0), n_rows - np.bincount(X.indices, minlength=n_columns)
    squares = np.bincount(X.indices, np.square(X.data - means[X.indices]), n_columns)
    return np.asarray((squares + n_zeros * means**2) / (n_rows - ddof))


def _covariance(X: Matrix, ddof: int) -> Array:
    n_rows, n_columns = X.shape
    require_memory(
        8 * n_columns * (7 * n_columns + 3 * n_rows),
        f"metric='mahalanobis' on {n_rows:,} rows of {n_columns:,} features, which it makes dense,",
        "Use metric='seuclidean', or reduce the features of X.",
    )
    return np.atleast_2d(np.cov(dense(X).astype(np.float64), rowvar=False, ddof=ddof))


def _is_finite_array(given: Any, shape: tuple[int, ...]) -> bool:
    values = np.asarray(given)
    return values.shape == shape and values.dtype.kind in "biuf" and bool(np.isfinite(values).all())


def _scipy_name(name: MetricName) -> MetricName:
    return _SCIPY_NAMES.get(name, name) if isinstance(name, str) else name


def _are_equal(given: Any, held: Any) -> bool:
    """Whether two keywords are equal. Arbitrary objects count as equal if their classes are."""
    if not isinstance(held, Real | str | np.ndarray | list | tuple):
        return type(given) is type(held)
    are_nan = isinstance(given, float) and np.isnan(given) and held != held
    return bool(given is held or are_nan or np.array_equal(given, np.asarray(held)))
