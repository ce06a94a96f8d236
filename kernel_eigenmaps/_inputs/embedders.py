"""Getting the picture and its metric out of another library's embedder."""

import copy
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from .._core.arrays import Array, squared_norms
from .._core.errors import warn
from .._core.metric import NAMES, PAIRWISE_NAMES, MetricName
from .._core.rows import Rows
from .._core.runner import Runner
from .nested import names_of, steps_of
from .pairing import FEWEST_ROWS, LEAST_AGREEMENT, agreement_with
from .targets import read_coordinates

_SAME_METRICS = {
    **dict.fromkeys(("l2", "sqeuclidean"), "euclidean"),  # they have the same neighbours
    **dict.fromkeys(("l1", "cityblock", "taxicab"), "manhattan"),
    **dict.fromkeys(("linf", "linfinity", "linfty", "infinity"), "chebyshev"),
}
_NORMS = {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}
_NEAR = 0.1  # a fitted row's transform mostly lies within this share of the spread of its place


def picture_of(embedder: Any, X: Any, y: Any, seed: int | None, rows: Rows, run: Runner) -> Array:
    """The coordinates that a clone gives X; or if the embedder is frozen, those that it has."""
    n_rows, own = X.shape[0], copy.deepcopy(X)  # some embedders work in place
    if isinstance(embedder, FrozenEstimator):
        return _frozen_picture(embedder, own, rows, run)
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


def metric_of(embedder: Any) -> tuple[MetricName, dict[str, Any]]:
    """The metric by which the embedder compares the rows of X, and its keywords."""
    *before, last = steps_of(embedder)
    name = getattr(last, "metric", None)
    if getattr(last, "dissimilarity", None) == "precomputed":  # as MDS spells it
        name = "precomputed"
    params = dict(getattr(last, "metric_params", None) or getattr(last, "metric_kwds", None) or {})
    if not (isinstance(name, str) or callable(name)) or name == "auto":
        return "euclidean", {}
    if before and (params or callable(name) or name in PAIRWISE_NAMES):
        return "euclidean", {}  # it is made for what the earlier steps give, and not for X
    if name == "minkowski" and params.get("w") is None:
        p = params.get("p", getattr(last, "p", 2))
        return (_NORMS[p], {}) if p in _NORMS else (name, {"p": p})
    if not callable(name) and (name := _SAME_METRICS.get(name, name)) not in NAMES:
        raise ValueError(
            f"The embedder has metric={name!r}, which KernelExtension does not know. Set its own "
            "metric, to a function of two rows if need be."
        )
    return name, params


def _is_fitted(embedder: Any) -> bool:
    last = steps_of(embedder)[-1]
    return any(
        name.endswith("_") and not name.startswith("_") for name in getattr(last, "__dict__", ())
    )


def _frozen_picture(frozen: FrozenEstimator, X: Any, rows: Rows, run: Runner) -> Array:
    """A frozen embedder's ``embedding_`` where X has the rows of that, and else its transform."""
    last, n_rows, name = steps_of(frozen)[-1], X.shape[0], "The embedder's picture"
    picture = getattr(last, "embedding_", None)
    if picture is None or len(picture) != n_rows:
        if picture is None and not hasattr(frozen, "transform"):
            raise ValueError(
                f"The frozen {type(last).__name__} has neither embedding_ nor transform."
            )
        return read_coordinates(
            frozen.transform(X) if hasattr(frozen, "transform") else picture, n_rows, name
        )
    picture = read_coordinates(picture, n_rows, name)
    try:
        placed = read_coordinates(frozen.transform(X), n_rows, name)
    except (AttributeError, NotImplementedError, ValueError) as error:  # it cannot place rows
        if n_rows < FEWEST_ROWS or agreement_with(rows, picture, run) >= LEAST_AGREEMENT:
            return picture
        raise ValueError(
            f"The frozen {type(last).__name__} has a picture of other rows than X, or of these in "
            "another order, and cannot place X. Pass the rows that it was fitted on."
        ) from error
    is_near = squared_norms(placed - picture) <= _NEAR**2 * picture.var(axis=0).sum()
    return np.where(is_near[:, None] & (is_near.mean() > 0.5), picture, placed)
