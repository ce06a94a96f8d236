"""Looking into an estimator that another one wraps, which may be a pipeline."""

from typing import Any

from sklearn import get_config
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def steps_of(estimator: Any, thaw: bool = True) -> list[Any]:
    """All the steps of a pipeline in order, at any depth. Any other estimator is one step.

    With ``thaw``, a frozen estimator stands for the one within it.
    """
    if thaw and isinstance(estimator, FrozenEstimator):
        return steps_of(estimator.estimator)
    if not isinstance(estimator, Pipeline):
        return [estimator]
    steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
    return [inner for step in steps for inner in steps_of(step, thaw)] or [estimator]


def graph_keywords(eigenmap: Any, graph: Any) -> dict[str, Any]:
    """The keywords that hand ``graph`` to the last step. That step is set to request it."""
    if isinstance(eigenmap, FrozenEstimator):
        raise ValueError("A frozen eigenmap is not fitted again, so graph would have no effect.")
    is_routed = get_config()["enable_metadata_routing"]
    if not isinstance(eigenmap, Pipeline):
        if is_routed and hasattr(eigenmap, "set_fit_request"):
            eigenmap.set_fit_request(graph=True)
        return {"graph": graph}
    name, last = eigenmap.steps[-1]
    inner = graph_keywords(last, graph)
    return inner if is_routed else {f"{name}__{key}": value for key, value in inner.items()}


def names_of(estimator: Any, parameter: str) -> list[str]:
    """The names under which the estimator, and any nested in it, take this parameter."""
    return [name for name in estimator.get_params() if name.rpartition("__")[2] == parameter]


def setting_of(estimator: Any, parameter: str) -> Any:
    """The last value that is set for this parameter at any depth, or None."""
    values = [estimator.get_params()[name] for name in names_of(estimator, parameter)]
    return next((value for value in reversed(values) if value is not None), None)
