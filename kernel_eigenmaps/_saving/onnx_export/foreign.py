"""The steps of a pipeline that are not ours, which skl2onnx converts."""

from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np
from onnx import ModelProto, version_converter
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_is_fitted

from ..._inputs.nested import steps_of
from .graph import OPSET, OnnxGraph

_ML_DOMAIN, _ML_OPSET = "ai.onnx.ml", 3  # the operators of classical machine learning


def width_of(model: Any) -> int:
    """The number of columns that a fitted model or step takes."""
    step = steps_of(model)[0]
    check_is_fitted(step)
    if not hasattr(step, "n_features_in_"):
        raise _refusal(step, "it does not take a table of numbers")
    return int(step.n_features_in_)


def write_foreign(graph: OnnxGraph, rows: str, step: Any) -> str:
    """In float64, unless it needs the operators of `_ML_DOMAIN`, which mostly know only float32."""
    if type(step) is FunctionTransformer and step.func is None:
        return rows
    if find_spec("skl2onnx") is None:
        raise ImportError(
            f"to_onnx needs the package skl2onnx for the step {type(step).__name__}: install it, "
            "or the onnx extra."
        )
    width = width_of(step)
    if any(kinds.dtype.kind not in "biuf" for kinds in getattr(step, "categories_", [])):
        raise _refusal(step, "it takes text, and the graph's input is numbers")
    with suppress(Exception):  # any true cause shows again below
        converted = _converted(step, width, np.float64)
        ml = {node.op_type for node in converted.graph.node if node.domain == _ML_DOMAIN}
        if ml <= {"ArrayFeatureExtractor"}:
            return graph.cast(graph.include(converted, rows), np.float64)
    try:
        converted = _converted(step, width, np.float32)
    except Exception as error:
        raise _refusal(step, f"skl2onnx says: {str(error).splitlines()[0]}") from error
    return graph.cast(graph.include(converted, graph.cast(rows, np.float32)), np.float64)


def _converted(step: Any, width: int, dtype: type) -> ModelProto:
    from skl2onnx import to_onnx

    opsets = {"": OPSET, _ML_DOMAIN: _ML_OPSET}
    converted = to_onnx(step, np.zeros((1, width), dtype), target_opset=opsets)
    is_older = any(not opset.domain and opset.version < OPSET for opset in converted.opset_import)
    converted = version_converter.convert_version(converted, OPSET) if is_older else converted
    converted.graph.output.reverse()  # k-means gives its labels before its transform
    return converted


def _refusal(step: Any, cause: str) -> TypeError:
    return TypeError(
        f"to_onnx cannot convert the step {type(step).__name__}: {cause.rstrip('.')}. Do that "
        "step outside the graph, and export those after it."
    )
