"""The one place where checked parameters become typed options."""

from dataclasses import fields
from typing import Any

import numpy as np

from .._core.arrays import Array, dense, plain
from .._core.metric import Metric, MetricName
from .._graph import GraphOptions
from .inputs import read_finite

GRAPH_PARAMETERS = (*(field.name for field in fields(GraphOptions)), "metric_params")


def graph_options(
    *,
    n_neighbors: int,
    radius: float | None,
    weights: str,
    heat_t: float | str,
    self_weight: float,
    density_alpha: float,
    metric: MetricName,
    neighbor_search: str,
    on_disconnected: str,
) -> GraphOptions:
    return GraphOptions(
        plain(n_neighbors),
        plain(radius),
        plain(weights),
        plain(heat_t),
        plain(self_weight),
        plain(density_alpha),
        plain(metric),
        plain(neighbor_search),
        plain(on_disconnected),
    )


def read_metric(name: MetricName, params: dict[str, Any] | None) -> Metric:
    return Metric(plain(name), params or {})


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
