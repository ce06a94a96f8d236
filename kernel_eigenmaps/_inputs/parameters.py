"""What each parameter may be, in a call or a saved file, and the typed options that it becomes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core.arrays import Array, dense, plain
from .._core.metric import NAMES, Metric, MetricName, inverse_of_covariance
from .._graph import GraphOptions
from .._solve import VARIANTS
from .rows import read_finite


@dataclass(frozen=True)
class Rule:
    description: str
    accepts: Callable[[Any], bool]
    advice: str = ""  # ends the error's message

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            f"{self.description} or {other.description}",
            lambda value: self.accepts(value) or other.accepts(value),
        )


def one_of(*words: str) -> Rule:
    return Rule(" or ".join(map(repr, words)), lambda v: isinstance(v, str) and v in words)


def _number(kind: type, description: str, test: Callable[[Any], bool]) -> Rule:
    return Rule(description, lambda v: isinstance(v, kind) and not isinstance(v, bool) and test(v))


def _at_least(least: int) -> Rule:
    return _number(Integral, f"an integer of at least {least}", lambda v: v >= least)


def _is_float_type(value: Any) -> bool:
    try:
        return value is not None and np.dtype(value) in (np.float32, np.float64)
    except TypeError:
        return False


_AUTO = one_of("auto")
NONE = Rule("None", lambda v: v is None)
_FLAG = Rule("True or False", lambda v: isinstance(v, bool | np.bool_))
_POSITIVE = _number(Real, "a positive number", lambda v: v > 0)
_NONNEGATIVE = _number(Real, "a finite number of at least 0", lambda v: 0 <= v < math.inf)
KEYWORDS = Rule(
    "a dict of keywords", lambda v: isinstance(v, dict) and all(isinstance(k, str) for k in v)
)
_GENERATOR = Rule(
    "a NumPy random generator", lambda v: isinstance(v, np.random.RandomState | np.random.Generator)
)

PICTURE_COORDINATES = replace(
    _number(Integral, "1, 2 or 3", lambda v: 1 <= v <= 3),
    advice=" To find clusters, keep 2 and set exaggeration=4: see 'Topics' in "
    "docs/recipes.md. For more coordinates, use KernelEigenmap.",
)

RULES: dict[str, Rule] = {
    "n_components": _at_least(1),
    "n_clusters": _at_least(1),
    "n_samples": NONE | _at_least(1),
    "min_group_share": _number(Real, "a number from 0 to 0.5", lambda v: 0 <= v <= 0.5),
    "n_splits": _at_least(1),
    "methods": NONE
    | Rule(
        "a dict of names and estimators that have fit_transform",
        lambda v: (
            isinstance(v, Mapping)
            and len(v) > 0
            and all(hasattr(m, "fit_transform") and not isinstance(m, type) for m in v.values())
        ),
    ),
    "test_size": _number(Real, "a number between 0 and 1", lambda v: 0 < v < 1),
    "eigenmap": NONE
    | Rule(
        "an estimator with transform", lambda v: hasattr(v, "transform") and not isinstance(v, type)
    ),
    "embedder": NONE
    | Rule(
        "an estimator with fit_transform, or with a fit that returns the embedding",
        lambda v: (hasattr(v, "fit_transform") or hasattr(v, "fit")) and not isinstance(v, type),
    ),
    "exaggeration": _number(Real, "a number from 0.01 to 1,000", lambda v: 0.01 <= v <= 1000),
    "noise": _NONNEGATIVE,
    "variant": one_of(*VARIANTS),
    "n_kernels": _AUTO | _at_least(1),
    "centers": one_of("random")
    | Rule("an array", lambda v: hasattr(v, "shape") or isinstance(v, list | tuple)),
    "n_refine": _at_least(0),
    "bandwidth": _AUTO | _number(Real, "a positive finite number", lambda v: 0 < v < math.inf),
    "local_dim": _AUTO | _at_least(0),
    "n_active": _AUTO | NONE | _at_least(2),
    "normalize_kernels": _FLAG,
    "ridge": _NONNEGATIVE,
    "coordinates": one_of("lowest", "independent"),
    "polish": _AUTO | _FLAG,
    "n_neighbors": _at_least(1),
    "radius": NONE | _POSITIVE,
    "weights": one_of("inverse", "heat", "binary", "connectivity"),
    "heat_t": _AUTO | _POSITIVE,
    "self_weight": _NONNEGATIVE,
    "density_alpha": _number(Real, "a number from 0 to 1", lambda v: 0 <= v <= 1),
    "metric": Rule(
        f"a function of two rows, or one of {', '.join(map(repr, NAMES))}",
        lambda v: v in NAMES if isinstance(v, str) else callable(v),
    ),
    "metric_params": NONE | KEYWORDS,
    "assign_labels": one_of("kmeans", "cluster_qr"),
    "neighbor_search": one_of("auto", "exact"),
    "on_disconnected": one_of("bridge", "keep", "raise"),
    "random_state": NONE
    | _number(Integral, "an integer from 0 to 2**32 - 1", lambda v: 0 <= v < 2**32)
    | _GENERATOR,
    "n_jobs": NONE | _number(Integral, "a nonzero integer", lambda v: v != 0),
    "dtype": Rule("numpy.float32 or numpy.float64", _is_float_type),
    "novelty": _FLAG,
    "verbose": _FLAG | _at_least(0),
}


def check_parameters(values: Mapping[str, Any], rules: Mapping[str, Rule] = RULES) -> None:
    for name, value in values.items():
        if name in rules and not rules[name].accepts(value):
            raise ValueError(
                f"{name} must be {rules[name].description}; got {value!r}.{rules[name].advice}"
            )


_GRAPH_FIELDS = [field.name for field in fields(GraphOptions) if field.name in RULES]
GRAPH_PARAMETERS = (*_GRAPH_FIELDS, "metric_params")


def graph_options(parameters: Mapping[str, Any], metric: Metric) -> GraphOptions:
    """From those of the ``parameters`` that concern the graph."""
    values = {name: plain(parameters[name]) for name in _GRAPH_FIELDS}
    return replace(GraphOptions(**values), metric=metric.name)


def read_metric(name: MetricName, params: dict[str, Any] | None) -> Metric:
    """The metric, with scikit-learn's spellings of its keywords translated to ours."""
    name, params = plain(name), dict(params or {})
    if name == "euclidean" and "squared" in params:
        name = "sqeuclidean" if params.pop("squared") else name
    if name == "nan_euclidean":
        params.pop("copy", None)  # no call changes the caller's array in any case
    if name == "mahalanobis" and params.get("VI") is None and params.get("V") is not None:
        params["VI"] = _inverse_covariance(params.pop("V"))
    return Metric(name, params)


def _inverse_covariance(given: Any) -> Array:
    V = np.asarray(given)
    if V.ndim != 2 or len(V) != len(V.T) or V.dtype.kind not in "iuf" or not np.isfinite(V).all():
        raise ValueError(
            "With metric='mahalanobis', 'V' in metric_params is the covariance: a square matrix "
            f"of finite numbers; got shape {V.shape}. For variances alone, use metric='seuclidean'."
        )
    return inverse_of_covariance(V.astype(np.float64))


def read_centers(centers: Any, n_kernels: int | str, n_features: int) -> Array | None:
    """The centres that the user gave, or None if they are to be drawn."""
    if isinstance(centers, str):
        return None
    given = dense(read_finite(centers, "centers")).astype(np.float64)
    if given.shape[1] != n_features:
        raise ValueError(f"centers has {given.shape[1]} features, but X has {n_features}.")
    if n_kernels not in ("auto", len(given)):
        raise ValueError(
            f"n_kernels={n_kernels} disagrees with the {len(given)} rows of centers. "
            "Leave n_kernels='auto' when giving centers."
        )
    return given
