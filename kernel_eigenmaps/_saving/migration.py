"""Reading the fitted state of an older format as one of the present."""

from typing import Any


def migrated(state: dict[str, Any]) -> Any:
    """The fitted part of a state. Anything malformed passes through, for the reader to refuse."""
    fitted = state["fitted"]
    if state["format_version"] > 1 or not isinstance(fitted, dict):
        return fitted
    if state["estimator"] == "KernelEigenmap":
        fitted = _with(fitted, ["model"], n_stray=0)
        return _with(fitted, ["model", "basis", "chart", "space"], metric=None)
    if state["estimator"] == "LaplacianEigenmap":
        return _with(fitted, ["model", "space"], metric=None)
    if state["estimator"] == "KernelSpectralClustering" and isinstance(fitted.get("model"), dict):
        labeler = {"rule": "nearest", "prototypes": fitted["model"].get("centers")}
        return _with(fitted, ["model"], labeler=labeler)
    return fitted


def _with(node: Any, path: list[str], **added: Any) -> Any:
    """A copy of nested dicts, with entries added to the one at ``path``."""
    if not isinstance(node, dict) or (path and path[0] not in node):
        return node
    return node | ({path[0]: _with(node[path[0]], path[1:], **added)} if path else added)
