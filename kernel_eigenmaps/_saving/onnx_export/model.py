"""The whole graph: from its one input, through every step, to its outputs."""

from typing import Any

import numpy as np
from onnx import ModelProto, helper

from ..._core.errors import warn
from ..._inputs.nested import steps_of
from ..._maps import Clusters
from .foreign import width_of
from .graph import IR_VERSION, OnnxGraph
from .steps import write_model

_LARGE_FILE = 2e7  # bytes: a long wait on a page, and many times any model of ours


def onnx_model(model: Any, dtype: type, novelty: bool) -> ModelProto:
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

    given = helper.make_tensor_value_info("X", kind, ["n", width_of(model)])
    results = [helper.make_tensor_value_info(*output) for output in described]
    exported = helper.make_model(
        helper.make_graph(graph.nodes, "kernel_eigenmaps", [given], results, graph.constants),
        opset_imports=[helper.make_opsetid(*opset) for opset in graph.opsets.items()],
        ir_version=IR_VERSION,
        producer_name="kernel-eigenmaps",
    )
    if exported.ByteSize() > _LARGE_FILE:
        warn(
            f"The ONNX file will take {exported.ByteSize() / 1e6:,.0f} MB, for ONNX stores sparse "
            "centres and every other table in full. To make it smaller, lower n_kernels, or reduce "
            "the features first, as with TruncatedSVD."
        )
    return exported
