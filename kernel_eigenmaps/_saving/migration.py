"""Reading the fitted state of an older format as one of the present."""

import math
from typing import Any

_BEFORE_FORMAT_5: dict[str, dict[str, Any]] = {
    "KernelTSNE": {"polish": False},
    "KernelExtension": {"metric": "euclidean"},
    "ReferenceMap": {"unknown": None},
}


def migrated(state: dict[str, Any]) -> Any:
    """The fitted part of a state. Anything malformed passes through, for the reader to refuse."""
    fitted, kind = state["fitted"], state["estimator"]
    steps = _from_format_1, _from_format_2, _from_format_3, _from_format_4
    for step in steps[state["format_version"] - 1 :]:
        fitted = step(fitted, kind) if isinstance(fitted, dict) else fitted
    return fitted


def migrated_parameters(state: dict[str, Any]) -> dict[str, Any]:
    """The parameters of a state, so that they still describe how it was fitted."""
    parameters: dict[str, Any] = state["parameters"]
    if state["format_version"] >= 5:
        return parameters
    weights = parameters.get("weights")
    if parameters.get("eigenmap") is not None and isinstance(weights, str) and weights == "inverse":
        return parameters | {"weights": "auto"}  # it had no effect, and would now be refused
    return _BEFORE_FORMAT_5.get(state["estimator"], {}) | parameters


def _from_format_1(fitted: dict[str, Any], kind: str) -> Any:
    if kind == "KernelEigenmap":
        fitted = _with(fitted, ["model"], n_stray=0)
        return _with(fitted, ["model", "basis", "chart", "space"], metric=None)
    if kind == "LaplacianEigenmap":
        return _with(fitted, ["model", "space"], metric=None)
    if kind == "KernelSpectralClustering" and isinstance(fitted.get("model"), dict):
        labeler = {"rule": "nearest", "prototypes": fitted["model"].get("centers")}
        return _with(fitted, ["model"], labeler=labeler)
    return fitted


def _from_format_2(fitted: dict[str, Any], kind: str) -> Any:
    for space in (["space"], ["basis", "chart", "space"]):
        fitted = _with(fitted, ["model", *space, "metric"], keeps_type=False)
    return _with(fitted, ["model", "rule"], ceiling=math.inf)


def _from_format_3(fitted: dict[str, Any], kind: str) -> Any:
    for options in (["graph_options"], ["kernel_map", "graph_options"]):
        fitted = _with(fitted, ["model", *options], tiny_share=0.0, most_gaps=0)
    if kind == "LaplacianEigenmap" and isinstance(fitted.get("model"), dict):
        return _with(fitted, ["model"], turn=None)
    if kind == "ReferenceMap" and isinstance(fitted.get("model"), dict):
        labels = fitted["model"].get("labels")
        if isinstance(labels, list):
            labels = [_with(label, [], dtype=None, is_ordered=False) for label in labels]
        fitted = _with(fitted, ["model"], components_key="X_pca", alarm=None, labels=labels)
        return _with(fitted, ["model", "projection"], totals=None)
    return fitted


def _from_format_4(fitted: dict[str, Any], kind: str) -> Any:
    for readout in (["readout"], ["kernel_map", "readout"]):
        fitted = _with(fitted, ["model", *readout], slopes=None)
    fitted = _with(fitted, ["model", "kernel_map"], tally=None)
    return _with(fitted, ["model"], tally=_tally_of(fitted.get("model")))


def _tally_of(model: Any) -> dict[str, Any] | None:
    """From the sums. An eigenmap's hold degrees, which overrate its rows and so are safe."""
    try:
        sums, slopes = model["sums"], model["basis"]["local_dim"]
        counts = sums["masses"] if "masses" in sums else sums["moments"][slopes :: slopes + 1]
        return {"counts": counts, "unheeded": 0 * counts, "size": float(counts.sum())}
    except (AttributeError, LookupError, TypeError, ValueError):  # no sums, or malformed ones
        return None


def _with(node: Any, path: list[str], **added: Any) -> Any:
    """A copy of nested dicts, with entries added to the one at ``path``."""
    if not isinstance(node, dict) or (path and path[0] not in node):
        return node
    return node | ({path[0]: _with(node[path[0]], path[1:], **added)} if path else added)
