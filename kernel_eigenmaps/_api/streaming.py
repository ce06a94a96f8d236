"""How an estimator shows the stream of `partial_fit` as its fitted state."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from .._basis import BasisOptions
from .._core.metric import Metric
from .._fit.options import Fit, KernelOptions, TSNEOptions
from .._maps import KernelMap


class FromStream:
    """A fitted attribute that is worked out when it is read, unless the estimator holds it."""

    def __init__(self, read: Callable[[Fit[KernelMap]], Any]) -> None:
        self._read = read

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, estimator: Any, owner: type) -> Any:
        stream = None if estimator is None else vars(estimator).get("_stream")
        if stream is None or not stream.has_enough:
            raise AttributeError(f"{owner.__name__!r} object has no attribute {self._name!r}")
        return self._read(stream.fit)


def refuse_changes(
    basis: BasisOptions,
    metric: Metric,
    n_components: int,
    asked: KernelOptions | TSNEOptions,
    asked_metric: Metric,
) -> None:
    """These settle the kernels, which later batches only refine."""
    changed = [
        field.name
        for field in fields(basis)
        if not np.array_equal(getattr(basis, field.name), getattr(asked.basis, field.name))
    ]
    if n_components != asked.n_components:
        changed.append("n_components")
    if metric.name != asked_metric.name:
        changed.append("metric")
    elif not metric.is_like(asked_metric):
        changed.append("metric_params")
    if changed:
        raise ValueError(
            f"partial_fit cannot honour the change of {', '.join(changed)} between batches. "
            "Set it back, or start again from a clone."
        )
