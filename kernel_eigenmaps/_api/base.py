"""What the estimators share: checking input, and changing state only when a fit succeeds."""

import copy
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core.arrays import Array, Matrix, output_dtype, saturated
from .._core.errors import warn, warn_once_if_not_compiled
from .._core.finite import is_finite, require_finite
from .._core.metric import PAIRWISE_NAMES, Metric, MetricName
from .._core.randomness import Seed
from .._core.runner import Runner
from .._fit.tuning import Tuning
from .._inputs.columns import in_row_order, label_texts, require_same_columns, with_columns
from .._inputs.metrics import check_values, read_under
from .._inputs.parameters import RULES, Rule, check_parameters, read_metric
from .._inputs.rows import column_names, read_matrix
from .._saving import fitted_names, restore, to_state, write_archive


class Estimator(BaseEstimator):
    """An estimator whose private fitted state is one frozen dataclass, ``_model``."""

    _rules: ClassVar[Mapping[str, Rule]] = RULES
    _tuning: ClassVar[Tuning] = Tuning()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        name = self._metric_name()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = name in PAIRWISE_NAMES
        tags.input_tags.allow_nan = name == "nan_euclidean" or callable(
            getattr(self, "metric", None)
        )
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def __getstate__(self) -> dict[str, Any]:
        return to_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore(self, state)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A true copy. The saved form would turn parameters into plain arrays and numbers."""
        memo[id(self)] = twin = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to an ``.npz`` archive without pickles; see `load`.

        The file gets exactly this name, and is replaced only once the new one is complete. What
        is not a regular file, such as a named pipe, is written through.

        Parameters
        ----------
        path : str or path-like
        """
        check_is_fitted(self)
        write_archive(path, self)

    # skl2onnx looks for these three on a step that it has no converter of its own for.
    def onnx_parser(self) -> Callable[..., Any]:
        from .._saving.onnx_export import name_output

        return partial(name_output, self)

    def onnx_shape_calculator(self) -> Callable[[Any], None]:
        from .._saving.onnx_export import set_output_type

        return set_output_type

    def onnx_converter(self) -> Callable[..., None]:
        from .._saving.onnx_export import convert

        return convert

    def _attributes_to_save(self) -> dict[str, Any]:
        return dict(vars(self))

    def _metric_name(self) -> str | None:
        """The name of the metric that X is to be read under; None for a function."""
        metric = getattr(self, "metric", None)
        return metric if isinstance(metric, str) else None

    def _fitted_metric(self) -> Metric | None:
        """The metric that queries are read under, if it is not Euclidean. Needs a fitted model."""
        return None

    def _check_parameters(self) -> None:
        """Every fit starts here."""
        check_parameters(self.get_params(deep=False), self._rules)
        warn_once_if_not_compiled()

    def _describe_input(self, X: Any, matrix: Matrix) -> dict[str, Any]:
        """``n_features_in_`` and ``feature_names_in_``, without setting them yet."""
        probe, X = BaseEstimator(), in_row_order(X) if self._metric_name() in PAIRWISE_NAMES else X
        validate_data(probe, X if hasattr(X, "columns") else matrix, skip_check_array=True)
        names = column_names(X)
        # scikit-learn does not read the names of every kind of frame, so we set them ourselves.
        if names and all(isinstance(name, str) for name in names):
            probe.feature_names_in_ = np.array(names, dtype=object)
        elif names:
            probe._column_labels = np.array(label_texts(names), dtype=object)
        return dict(vars(probe))

    def _commit(self, **fitted: Any) -> None:
        """Replace our fitted state in one step, which no interrupt can split.

        What a subclass has set is its own, and stays.
        """
        stale = {"_model", "_stream", *fitted_names(self)}
        self.__dict__ = {k: v for k, v in vars(self).items() if k not in stale} | fitted

    def _read_query(self, X: Any) -> Matrix:
        """X as a matrix with the fit's columns.

        Euclidean rows are not yet checked for NaN, because that is quicker block by block.
        """
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        metric = self._fitted_metric()
        if metric is not None and metric.is_pairwise:  # a column stands for a training row
            X = with_columns(
                X, vars(self).get("feature_names_in_", vars(self).get("_column_labels"))
            )
        matrix = read_matrix(X) if metric is None else read_under(X, metric, is_query=True)
        self._check_features(X if hasattr(X, "columns") else matrix)
        if metric is not None:
            check_values(matrix, metric)
        return matrix

    def _read_finite_query(self, X: Any) -> Matrix:
        matrix = self._read_query(X)
        if self._fitted_metric() is None:
            require_finite(matrix, columns=column_names(X))
        return matrix

    def _check_features(self, X: Any) -> None:
        names = column_names(X)
        is_named = names is not None and any(isinstance(name, str) for name in names)
        was_named, estimator = "feature_names_in_" in vars(self), type(self).__name__
        if is_named and was_named:
            if names != list(self.feature_names_in_):
                if hasattr(X, "dtypes"):  # for these, scikit-learn lists what differs
                    validate_data(self, X, reset=False, skip_check_array=True)
                raise ValueError(
                    "The feature names should match those that were passed during fit, "
                    f"{list(self.feature_names_in_)}; got {names}."
                )
        elif X.shape[1] != self.n_features_in_:
            metric = self._fitted_metric()
            why = (
                " It needs a column for each training row." if metric and metric.is_pairwise else ""
            )
            raise ValueError(
                f"X has {X.shape[1]} features, but {estimator} is expecting "
                f"{self.n_features_in_} features as input.{why}"
            )
        else:
            self._check_unnamed_columns(names, is_named, was_named)

    def _check_unnamed_columns(
        self, names: list[Any] | None, is_named: bool, was_named: bool
    ) -> None:
        estimator = type(self).__name__
        fitted = vars(self).get("feature_names_in_", vars(self).get("_column_labels"))
        if names is not None and fitted is not None:
            require_same_columns(label_texts(names), label_texts(fitted))
        # scikit-learn's own words, which filters rely on, but pointed at the caller's line.
        if is_named:
            warn(f"X has feature names, but {estimator} was fitted without feature names")
        elif was_named:
            warn(
                f"X does not have valid feature names, but {estimator} was fitted "
                "with feature names"
            )


class Transformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """An estimator that maps rows to coordinates."""

    metric: MetricName
    metric_params: dict[str, Any] | None
    random_state: Seed
    n_jobs: int | None
    verbose: bool

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _runner(self) -> Runner:
        check_parameters({"n_jobs": self.n_jobs})
        return Runner(self.n_jobs, self.verbose)

    def _metric(self) -> Metric:
        return read_metric(self.metric, self.metric_params)

    def _metric_of_fit(self) -> Metric | None:
        """The metric that the model was fitted under, if it has kept that."""
        return None

    def _map_rows(
        self,
        function: Callable[[Matrix], Array],
        X: Matrix,
        shape: tuple[int, ...],
        block_rows: int,
        run: Runner,
    ) -> Array:
        """Apply ``function`` to blocks of X, checking each as it is read."""

        def checked(rows: Matrix) -> Array:
            if not is_finite(rows) and self._fitted_metric() is None:
                require_finite(X, columns=getattr(self, "feature_names_in_", None))
            return function(rows)

        if X.shape[0] == 1 and self.n_jobs is None:  # too quick to repay managing any threads
            return saturated(checked(X), output_dtype(X))
        shape = X.shape[0], *shape
        with run.progress.stage("mapping rows"):
            return run.fill(lambda block: checked(X[block]), shape, block_rows, output_dtype(X))
