"""The whole graph: from its one input, through every step, to its outputs."""

import copy
from contextlib import suppress
from typing import Any

import numpy as np
from onnx import ModelProto, helper

from ..._core.arrays import Array, dense, row_blocks
from ..._core.errors import warn
from ..._inputs.nested import steps_of
from ..._inputs.rows import column_names, read_matrix
from ..._maps import Clusters
from .checks import (
    DoesNotRunError,
    describe_row,
    first_difference,
    has_runtime,
    run_graph,
    transformed,
    with_names,
)
from .foreign import width_of
from .graph import OnnxGraph, float64_output
from .steps import write_model

_TOLERANCE = 0.01  # a difference above this share of the coordinates' size would show in a picture
_CHECKED_AT_ONCE = 4096  # rows are checked in batches, since the graph takes up to 35 kB for each
_LARGE_FILE = 2e7  # a file of more bytes is a long wait on a web page, and is warned of


def onnx_model(model: Any, dtype: type, novelty: bool, check: Any) -> ModelProto:
    graph, last = OnnxGraph(), steps_of(model)[-1]
    outputs = write_model(graph, "X", model, dtype, novelty)
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    if isinstance(last._model, Clusters):
        described = [("labels", helper.np_dtype_to_tensor_dtype(np.dtype(np.int64)), ["n"])]
    else:
        described = [("Y", kind, ["n", last._n_features_out])]
    described += [("novelty", kind, ["n"])] if novelty else []
    for output, (name, _, _) in zip(outputs, described, strict=True):
        graph.add("Identity", output, output=name)

    results = [helper.make_tensor_value_info(*output) for output in described]
    exported = graph.model(width_of(model), dtype, results)
    if check is None or not has_runtime():
        graph.require_no_doubt()
    if not has_runtime():
        warn("to_onnx has checked nothing, because onnxruntime is missing. Install the onnx extra.")
    else:
        try:
            if check is None:
                run_graph(exported, _any_row(graph, width_of(model), dtype))
            else:
                _compare(exported, graph, model, dtype, check)
        except DoesNotRunError as error:
            names = ", ".join(type(step).__name__ for step in steps_of(model))
            raise ValueError(f"The graph of these steps does not run: {names}. {error}") from error
    if exported.ByteSize() > _LARGE_FILE:
        warn(
            f"The ONNX file will take {exported.ByteSize() / 1e6:,.0f} MB, for ONNX stores sparse "
            "centres and every other table in full. To make it smaller, lower n_kernels, or reduce "
            "the features first, as with TruncatedSVD."
        )
    return exported


def _any_row(graph: OnnxGraph, width: int, dtype: type) -> Array | None:
    """A row of zeros, unless an encoder might refuse it as an unknown category."""
    has_categories = any(hasattr(foreign.step, "categories_") for foreign in graph.foreign_steps)
    return None if has_categories else np.zeros((1, width), dtype)


def _compare(exported: ModelProto, graph: OnnxGraph, model: Any, dtype: type, check: Any) -> None:
    """Refuse a graph that differs from the model on the user's rows, and name the step at fault."""
    is_clustering = hasattr(steps_of(model)[-1], "predict")
    names = getattr(model, "feature_names_in_", None)
    if names is not None and (given := column_names(check)) is not None:
        rows = np.column_stack([_numbers_in(check, name, name in given) for name in names])
    else:
        rows = dense(read_matrix(check, "check"))
        if rows.shape[1] != width_of(model):
            raise ValueError(
                f"check has {rows.shape[1]} columns, but the model takes {width_of(model)}."
            )
        check = with_names(model, rows) if names is not None else check
    expected = dense((model.predict if is_clustering else model.transform)(copy.deepcopy(check)))
    batches: list[Array] = [
        rows[block].astype(dtype) for block in row_blocks(len(rows), _CHECKED_AT_ONCE)
    ]
    found = np.concatenate([run_graph(exported, batch)[0] for batch in batches])
    allowed = 0 if is_clustering else _TOLERANCE * np.sqrt(np.square(expected, dtype=float).mean())
    agrees = (np.abs(found - expected) <= allowed).reshape(len(rows), -1).all(axis=1)
    if not agrees.all():
        at = int(agrees.argmin())
        raise ValueError(
            f"The graph differs from the model on {np.sum(~agrees)} of the {len(rows)} rows of "
            f"check, first on row {at}. {describe_row(rows[at], found[at], expected[at])} "
            + _cause(graph, rows[[at]].astype(dtype))
        )


def _numbers_in(frame: Any, name: str, is_there: bool) -> Array:
    """A column as the graph takes it. One of text, which the pipeline must drop, becomes zeros."""
    with suppress(TypeError, ValueError):
        if is_there:
            return np.asarray(frame[name], np.float64)
    return np.zeros(len(frame))


def _cause(graph: OnnxGraph, row: Array) -> str:
    """Which of the foreign steps is the first to be wrong for this row."""
    for step, given, output in graph.foreign_steps:
        tapped = graph.model(row.shape[1], row.dtype.type, [*map(float64_output, (given, output))])
        taken, found = run_graph(tapped, row)
        if first_difference(taken, found, transformed(step, taken)):
            name = type(step).__name__
            return f"skl2onnx converts the step {name} wrongly: do it outside the graph."
    rounding = ", ".join(
        f"the step {type(foreign.step).__name__}" for foreign in graph.foreign_steps
    )
    return (
        "No step is wrong beyond rounding, so the cause is float32, in the input"
        + (f" or in {rounding}" if rounding else "")
        + ". Pass dtype=np.float64, and subtract any large offset before the fit."
    )
