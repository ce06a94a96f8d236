"""Checking the model that is given as ``align_to``, and asking it where it puts the rows."""

from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from .._core.arrays import Array, Matrix, dense
from .._core.errors import warn, warnings_held
from .._core.metric import Metric
from .._fit.alignment import OldPicture
from .._inputs.columns import label_texts
from .._inputs.pairing import CHECKED_ROWS, FEWEST_ROWS, LEAST_AGREEMENT, NEIGHBORS, agreement
from .._inputs.rows import column_names
from .base import Transformer

# If under this share of the rows is familiar to the old model, the two models probably see
# different features.
_MOSTLY = 0.5
_WILD = 3.0  # a row is wild if it lies this many times as far out as nearly all the others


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
        with warnings_held():  # of missing feature names; the fit has given any others
            places = np.asarray(old.transform(data), np.float64)
            novelty = old.novelty(data) if hasattr(old, "novelty") else _wildness(places)
    except ValueError as error:
        raise ValueError(f"align_to cannot place the rows of X. {error}") from error
    metric = old._metric_of_fit()
    if metric is not None and metric.is_pairwise:
        _require_same_rows(np.asarray(old.embedding_, np.float64), data, metric)
    is_familiar = novelty <= 1
    if is_familiar.mean() < _MOSTLY:
        warn(
            f"align_to finds {1 - is_familiar.mean():.0%} of the rows novel, so there is little "
            "to align. If a scaler or a PCA comes before it, that step must not be fitted again: "
            "wrap the old one in sklearn.frozen.FrozenEstimator."
        )
    if is_familiar.sum() <= places.shape[1]:  # too few to tell a turn by
        is_familiar = np.ones(len(places), bool)
    familiar = places[is_familiar]  # a map may extrapolate, and fling a novel row far out
    return OldPicture(data, places.clip(familiar.min(axis=0), familiar.max(axis=0)), is_familiar)


def _wildness(places: Array) -> Array:
    """For a model without a novelty: over 1 for a row that it puts far beyond all the others."""
    radii = np.abs(places - np.median(places, axis=0)).max(axis=1)
    return np.asarray(radii / (_WILD * np.quantile(radii, 0.98, method="lower") or np.inf))


def _require_same_rows(places: Array, table: Matrix, metric: Metric) -> None:
    """The old model reads a table's columns as its own rows, so X must be a table of those.

    Then a row's old place goes with those of its neighbours by the table, and otherwise not at all.
    """
    if len(places) < FEWEST_ROWS:
        return
    sample = np.arange(len(places))[:: len(places) // CHECKED_ROWS + 1]
    neighbors = []
    for row in sample:
        values = dense(table[[row]])[0].astype(np.float64)
        values[row] = 0
        columns = np.flatnonzero(values)  # a zero is a copy, or no edge
        order = np.argsort(values[columns] * (-1 if metric.name == "affinity" else 1))
        neighbors.append(columns[order[:NEIGHBORS]])
    if agreement(places, sample, neighbors) < LEAST_AGREEMENT:
        raise ValueError(
            f"With {metric.label}, align_to needs a table of the rows that it was fitted on, in "
            "their order, and X is one of other rows. Fit on the features to align other rows."
        )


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
