"""Getting the picture out of another library's embedder, and telling likely mistakes with it."""

import copy
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from .._core.arrays import Array
from .._core.errors import warn
from .._core.metric import Metric, MetricName
from .nested import names_of, steps_of
from .targets import read_coordinates

_SAME_METRICS = {
    **dict.fromkeys(("l2", "sqeuclidean"), "euclidean"),  # they have the same neighbours
    **dict.fromkeys(("l1", "cityblock", "taxicab"), "manhattan"),
    **dict.fromkeys(("linf", "linfinity", "linfty", "infinity"), "chebyshev"),
}
_NORMS = {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}


def picture_of(embedder: Any, X: Any, y: Any, seed: int | None) -> Array:
    """The coordinates that a clone gives X; or if the embedder is frozen, those that it has."""
    n_rows, own = X.shape[0], copy.deepcopy(X)  # some embedders work in place
    if isinstance(embedder, FrozenEstimator):
        return read_coordinates(_frozen_picture(embedder, own), n_rows, "The embedder's picture")
    if _is_fitted(embedder):
        warn(
            f"The {type(embedder).__name__} is fitted already, but a clone of it is fitted anew, "
            "and may draw another picture. To follow the one that it has, pass "
            "sklearn.frozen.FrozenEstimator(embedder), or its embedding_ as y."
        )
    embedder = clone(embedder, safe=False)
    if seed is not None and hasattr(embedder, "get_params"):
        for name in names_of(embedder, "random_state"):
            if embedder.get_params()[name] is None:
                embedder.set_params(**{name: seed})
    fit = embedder.fit_transform if hasattr(embedder, "fit_transform") else embedder.fit
    output = fit(own) if y is None else fit(own, y)
    if output is embedder:
        raise ValueError(
            "embedder must be an estimator with fit_transform, or with a fit that returns the "
            f"embedding; got {embedder!r}."
        )
    return read_coordinates(output, n_rows, "The embedder's output")


def warn_if_metrics_differ(embedder: Any, metric: Metric) -> None:
    steps = steps_of(embedder)
    theirs = getattr(steps[-1], "metric", None)
    if not (isinstance(theirs, str) or callable(theirs)):
        return
    keywords = getattr(steps[-1], "metric_params", None) or getattr(steps[-1], "metric_kwds", None)
    name = _usual_name(theirs, (keywords or {}).get("p", getattr(steps[-1], "p", 2)))
    is_made_euclidean = len(steps) > 1 and name == "euclidean"  # as by a Normalizer in front
    if name != _usual_name(metric.name, metric.params.get("p", 2)) and not is_made_euclidean:
        warn(
            f"The embedder has {Metric(theirs).label}, but the extension has {metric.label}, so "
            "new rows would find other neighbours than the picture's. Give both the same metric."
        )


def _usual_name(name: MetricName, p: float) -> MetricName:
    if callable(name):
        return name
    return _NORMS.get(p, name) if name == "minkowski" else _SAME_METRICS.get(name, name)


def _is_fitted(embedder: Any) -> bool:
    last = steps_of(embedder)[-1]
    return any(
        name.endswith("_") and not name.startswith("_") for name in getattr(last, "__dict__", ())
    )


def _frozen_picture(frozen: FrozenEstimator, X: Any) -> Any:
    """A frozen embedder's ``embedding_``, if X has as many rows; otherwise its transform of X."""
    last = steps_of(frozen)[-1]
    picture = getattr(last, "embedding_", None)
    if picture is not None and (len(picture) == X.shape[0] or not hasattr(frozen, "transform")):
        return picture
    if not hasattr(frozen, "transform"):
        raise ValueError(f"The frozen {type(last).__name__} has neither embedding_ nor transform.")
    return frozen.transform(X)
