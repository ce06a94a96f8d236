"""Checking the model that is given as ``align_to``, and asking it where it puts the rows."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from .._core.arrays import Matrix
from .._core.errors import warn
from .._core.metric import Metric
from .._fit.alignment import OldPicture
from .._inputs.columns import label_texts
from .._inputs.rows import column_names
from .base import Transformer

# If under this share of the rows is familiar to the old model, the two models probably see
# different features.
_MOSTLY = 0.5


def read_old_model(given: Any, X: Any, metric: Metric, n_components: int) -> Transformer:
    """The old model, once it is known to suit a new one with these settings."""
    old = given.estimator if type(given).__name__ == "FrozenEstimator" else given
    if isinstance(old, Pipeline):
        raise ValueError(
            "align_to takes the old map itself, and not its pipeline: pass that step, such as "
            "old[-1]. Keep the steps before it as they were fitted, with FrozenEstimator(old[:-1])."
        )
    if not isinstance(old, Transformer):
        raise ValueError(
            f"align_to must be a fitted embedder of this library; got {type(old).__name__}. To "
            "follow another library's picture, first fit a KernelExtension to it."
        )
    if not old.__sklearn_is_fitted__():
        raise NotFittedError(f"align_to is a {type(old).__name__} that has not been fitted.")
    if old._n_features_out != n_components:
        raise ValueError(
            f"align_to has {old._n_features_out} coordinates, but n_components={n_components}."
        )
    old_metric = old._metric_of_fit()
    if old_metric is not None and not old_metric.is_like(metric):
        differs = "other metric_params" if old_metric.label == metric.label else old_metric.label
        raise ValueError(f"align_to was fitted with {differs}, but this model has {metric.label}.")
    _require_same_columns(old, X)
    return old


def old_picture(old: Transformer, data: Matrix) -> OldPicture:
    """Ask the old model where it puts the rows. ``data`` has its columns, without their names."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            places = np.asarray(old.transform(data), np.float64)
            novelty = old.novelty(data) if hasattr(old, "novelty") else np.zeros(len(places))
    except ValueError as error:
        raise ValueError(f"align_to cannot place the rows of X. {error}") from error
    is_familiar = novelty <= 1
    if is_familiar.mean() < _MOSTLY:
        warn(
            f"align_to finds {1 - is_familiar.mean():.0%} of the rows novel, so there is little "
            "to align. If a scaler or a PCA comes before it, that step must not be fitted again: "
            "wrap the old one in sklearn.frozen.FrozenEstimator."
        )
    if is_familiar.sum() <= places.shape[1]:  # too few to tell a turn by
        is_familiar = np.ones(len(places), bool)
    return OldPicture(data, places, is_familiar)


def _require_same_columns(old: Transformer, X: Any) -> None:
    if X.shape[1] != old.n_features_in_:
        raise ValueError(
            f"align_to was fitted on {old.n_features_in_} columns, but X has {X.shape[1]}."
        )
    names = column_names(X)
    fitted = vars(old).get("feature_names_in_", vars(old).get("_column_labels"))
    if names is not None and fitted is not None:
        for was, now in zip(label_texts(fitted), label_texts(names), strict=True):
            if was != now:
                raise ValueError(
                    f"align_to was fitted on other columns: X has {now!r} where it had {was!r}."
                )
