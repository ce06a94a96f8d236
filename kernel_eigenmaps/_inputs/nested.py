"""Looking into an estimator that another one wraps, which may be a pipeline."""

from typing import Any

from sklearn.pipeline import Pipeline


def steps_of(estimator: Any) -> list[Any]:
    """All the steps of a pipeline in order, at any depth; anything else is its own."""
    if not isinstance(estimator, Pipeline):
        return [estimator]
    return [inner for _, step in estimator.steps for inner in steps_of(step)]


def graph_keyword(eigenmap: Any) -> str:
    """The name under which a fit hands ``graph`` to the last step."""
    if isinstance(eigenmap, Pipeline):
        name, last = eigenmap.steps[-1]
        return f"{name}__{graph_keyword(last)}"
    return "graph"


def names_of(estimator: Any, parameter: str) -> list[str]:
    """The names under which the estimator, and any nested in it, take this parameter."""
    return [name for name in estimator.get_params() if name.rpartition("__")[2] == parameter]


def setting_of(estimator: Any, parameter: str) -> Any:
    """The last value that is set for this parameter at any depth, or None."""
    values = [estimator.get_params()[name] for name in names_of(estimator, parameter)]
    return next((value for value in reversed(values) if value is not None), None)
