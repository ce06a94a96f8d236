"""The steps of a pipeline that are not ours, which skl2onnx converts."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from onnx import ModelProto, checker, inliner, version_converter
from sklearn.impute import KNNImputer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_is_fitted

from ..._inputs.nested import steps_of
from .checks import DoesNotRunError, first_difference, has_runtime, probes_of, run_graph
from .graph import OPSET, OnnxGraph, float64_output

_ML_DOMAIN, _ML_OPSET = "ai.onnx.ml", 3  # the operators of classical machine learning
# The attributes of steps that keep training rows: kernel PCA, Nystroem, the neighbours'
# transformers, the manifold learners, and models within other steps.
_OF_TRAINING_ROWS = (
    "X_fit_",
    "component_indices_",
    "n_samples_fit_",
    "nbrs_",
    "support_vectors_",
    "X_train_",
)


def width_of(model: Any) -> int:
    """The number of columns that a fitted model or step takes."""
    step = next(step for step in steps_of(model) if not isinstance(step, Pipeline))
    check_is_fitted(step)
    if not hasattr(step, "n_features_in_"):
        raise _refusal(step, "it does not take a table of numbers")
    return int(step.n_features_in_)


def changes_nothing(step: Any) -> bool:
    """Whether a step is the identity. `steps_of` returns a pipeline only if that does nothing."""
    return isinstance(step, Pipeline) or (type(step) is FunctionTransformer and step.func is None)


def write_foreign(graph: OnnxGraph, rows: str, step: Any) -> tuple[str, type]:
    """The step's output, and the type that it works in: float64, if such a graph of it runs."""
    if find_spec("skl2onnx") is None:
        raise ImportError(
            f"to_onnx needs the package skl2onnx for the step {type(step).__name__}: install it, "
            "or the onnx extra."
        )
    width = width_of(step)
    if any(kinds.dtype.kind not in "biuf" for kinds in getattr(step, "categories_", [])):
        raise _refusal(step, "it takes text, and the graph's input is numbers")
    if isinstance(step, KNNImputer) or any(hasattr(step, name) for name in _OF_TRAINING_ROWS):
        raise _refusal(step, "it keeps training rows, which anyone could read from the file")
    dtype: type = np.float64
    try:
        converted, difference = _tried(step, width, dtype)
    except Exception:  # any true cause shows again below
        dtype = np.float32
        try:
            converted, difference = _tried(step, width, dtype)
        except DoesNotRunError as error:
            raise _refusal(step, f"skl2onnx's graph of it does not run ({error})") from error
        except Exception as error:
            raise _refusal(step, f"skl2onnx says: {str(error).splitlines()[0]}") from error
    if difference:
        graph.doubts.append(
            f"skl2onnx converts the step {type(step).__name__} wrongly for some rows. {difference} "
            "Do this step outside the graph."
        )
    return _applied(graph, converted, rows, dtype), dtype


def _tried(step: Any, width: int, dtype: type) -> tuple[ModelProto, str]:
    """The converted step, and how it differs from Python on a probe row, if it does."""
    converted = _converted(step, width, dtype)
    ml = {node.op_type for node in converted.graph.node if node.domain == _ML_DOMAIN}
    if dtype is np.float64 and ml - {"ArrayFeatureExtractor"}:
        raise DoesNotRunError("these operators know only float32")
    if not has_runtime():
        checker.check_model(converted, full_check=dtype is np.float64)
        return converted, ""
    alone, (rows, expected) = OnnxGraph(), probes_of(step, width)
    model = alone.model(width, np.float64, [float64_output(_applied(alone, converted, "X", dtype))])
    outputs = run_graph(model, rows if len(rows) else None)
    return converted, first_difference(rows, outputs[0], expected) if outputs else ""


def _applied(graph: OnnxGraph, converted: ModelProto, rows: str, dtype: type) -> str:
    return graph.cast(graph.include(converted, graph.cast(rows, dtype)), np.float64)


def _converted(step: Any, width: int, dtype: type) -> ModelProto:
    from skl2onnx import to_onnx

    opsets = {"": OPSET, _ML_DOMAIN: _ML_OPSET}
    converted = to_onnx(step, np.zeros((1, width), dtype), target_opset=opsets)
    for function in converted.functions:  # the inliner wants them in the graph's own opsets
        for opset in function.opset_import:
            own = (o.version for o in converted.opset_import if o.domain == opset.domain)
            opset.version = next(own, opset.version)
    converted = inliner.inline_local_functions(converted) if converted.functions else converted
    is_older = any(not opset.domain and opset.version < OPSET for opset in converted.opset_import)
    converted = version_converter.convert_version(converted, OPSET) if is_older else converted
    converted.graph.output.reverse()  # k-means gives its labels before its transform
    return converted


def _refusal(step: Any, cause: str) -> TypeError:
    return TypeError(
        f"to_onnx cannot convert the step {type(step).__name__}: {cause.rstrip('.')}. Do that "
        "step outside the graph, and export those after it."
    )
