"""Distances other than the Euclidean and the cosine: by name, by function, or from a table."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances

from .arrays import Array, Matrix, dense, plain, with_narrow_indices
from .errors import require_memory
from .product_metrics import PRODUCT_NAMES, factors, product_distances
from .threads import openmp_limit

MetricName: TypeAlias = str | Callable[..., float]

EUCLIDEAN_NAMES = ("euclidean", "cosine")  # cosine is Euclidean once the rows have unit length
PAIRWISE_NAMES = ("precomputed", "affinity")  # X has a column for each training row
BOOLEAN_NAMES = (
    *("dice", "jaccard", "kulsinski", "rogerstanimoto"),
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
_KEYWORDS = ("p", "w", "V", "VI", "missing_values", "squared")  # that any of the names takes
_ARRAY_KEYWORDS = {"w": 1, "V": 1, "VI": 2}  # and how many axes each has
_NOT_IN_SCIPY = ("haversine", "l2", "nan_euclidean")
_SCIPY_NAMES = {"manhattan": "cityblock", "l1": "cityblock", "matching": "hamming"}
_INCOMPARABLE = 1e30  # stands for the distance of rows that have no observed column in common
_ROUNDING = 1e-6
_turn = threading.RLock()


@contextmanager
def calling_sklearn() -> Iterator[None]:
    """One thread at a time: its input checks swap the process's warning filters."""
    with _turn, openmp_limit(1):
        yield


@dataclass(frozen=True, eq=False)
class Metric:
    """A way to measure from queries, which are rows of X, to points.

    Points are rows of X too, except under "precomputed" and "affinity". There a point is the
    number of a training row, and so of a column of X.
    """

    name: MetricName
    params: Mapping[str, Any] = field(default_factory=dict)
    table: Matrix | None = None  # the training X of a pairwise fit; queries are then points too

    @property
    def is_euclidean(self) -> bool:
        return self.name in EUCLIDEAN_NAMES

    @property
    def is_pairwise(self) -> bool:
        return self.name in PAIRWISE_NAMES

    @property
    def knows_all_pairs(self) -> bool:
        return self.name != "affinity" and not sparse.issparse(self.table)

    @property
    def label(self) -> str:
        return f"metric={getattr(self.name, '__name__', None) or repr(self.name)}"

    def fitted_to(self, X: Matrix) -> "Metric":
        """With the scales that the metric takes from the data, fixed for all later rows."""
        params, ddof = dict(self.params), min(X.shape[0] - 1, 1)
        if not callable(self.name):  # copies, for the caller may go on to change its own
            params = {k: np.array(v) if np.ndim(v) else plain(v) for k, v in params.items()}
        if self.name == "seuclidean" and params.get("V") is None:
            variances = self.prepared(X).var(axis=0, ddof=ddof)
            params["V"] = np.where(variances > 0, variances, 1e300)  # a constant counts for nothing
        if self.name == "mahalanobis" and params.get("VI") is None:
            covariance = np.atleast_2d(np.cov(self.prepared(X), rowvar=False, ddof=ddof))
            sizes = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
            scales = np.outer(sizes, sizes)
            params["VI"] = np.linalg.pinv(covariance / scales, 1e-12, hermitian=True) / scales
        fitted = replace(self, params=params)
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

    def points_of(self, X: Matrix, rows: Array) -> Matrix:
        """These rows of the training data as points, in the least room that loses nothing."""
        if self.is_pairwise:
            return rows[:, None].astype(np.int64)
        points = X[rows]
        if self.name in BOOLEAN_NAMES and not sparse.issparse(points):
            return points != 0
        is_compact = points.dtype in (np.float32, bool)
        return points if is_compact else points.astype(np.float64, copy=False)

    def prepared(self, points: Matrix) -> Matrix:
        """Points in the form that `distances` takes."""
        if self.is_pairwise:
            return points
        takes_sparse = callable(self.name) or self.name in (*MANHATTAN_NAMES, "l2")
        dtype = np.dtype(bool if self.name in BOOLEAN_NAMES else np.float64)
        if sparse.issparse(points) and not takes_sparse:
            require_memory(
                dtype.itemsize * np.prod(points.shape, dtype=float),
                f"{self.label} takes no sparse rows, and {points.shape[0]:,} dense ones",
                "Use metric='cosine' or 'manhattan', or reduce the features of X.",
            )
            points = dense(points.astype(dtype))
        points = points.astype(dtype, copy=False)
        return factors(str(self.name), points) if self._is_a_product else points

    def distances(self, queries: Matrix, points: Matrix) -> Matrix:
        """From each query to each of the `prepared` points: sparse if only some are known."""
        if self.is_pairwise:
            return self._looked_up(queries, points[:, 0])
        queries = self.prepared(queries)
        queries = sparse.csr_array(queries) if sparse.issparse(points) else dense(queries)
        table = self._measured(queries, points)
        if not np.isfinite(table).all():
            self._settle_undefined(table, queries, points)
        if table.min() < -_ROUNDING * max(table.max(), 1):
            raise ValueError(f"{self.label} gave the negative distance {table.min():.3g}.")
        return np.maximum(table, 0, out=table)

    @property
    def _is_a_product(self) -> bool:
        return self.name in PRODUCT_NAMES and not self.params

    def _looked_up(self, queries: Matrix, columns: Array) -> Matrix:
        rows = queries if self.table is None else self.table[queries[:, 0]]
        everyone = len(columns) == rows.shape[1] and (np.diff(columns) == 1).all()
        chosen = rows if everyone else rows[:, columns]
        if not sparse.issparse(chosen):
            return np.maximum(chosen, 0, dtype=np.float64)
        return chosen

    def _measured(self, queries: Matrix, points: Matrix) -> Array:
        name = self.name
        if self._is_a_product:
            return product_distances(str(name), queries, points)
        if callable(name) or name in _NOT_IN_SCIPY or sparse.issparse(points):
            queries, points = with_narrow_indices(queries), with_narrow_indices(points)
            with calling_sklearn():
                table = pairwise_distances(queries, points, metric=name, **self.params)
            return np.asarray(table, dtype=np.float64)
        # scikit-learn would pass these on to SciPy, which needs no turn.
        return np.asarray(cdist(queries, points, _SCIPY_NAMES.get(name, name), **self.params))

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


def _is_finite_array(given: Any, shape: tuple[int, ...]) -> bool:
    values = np.asarray(given)
    return values.shape == shape and values.dtype.kind in "biuf" and bool(np.isfinite(values).all())
