"""The whole graph: from the input, through a map and perhaps a labeler, to the output."""

import numpy as np
from onnx import ModelProto, TensorProto, helper

from ..._maps import KernelMap, Labeler, LinearMap
from .graph import OnnxGraph
from .kernel import kernel_images

OPSET, IR_VERSION = 18, 8  # the newest that are needed, so that older runtimes can read them
_LARGEST = float(np.finfo(np.float32).max)


def onnx_model(
    model: KernelMap | LinearMap, n_features: int, labeler: Labeler | None
) -> ModelProto:
    graph = OnnxGraph()
    rows = graph.cast("X", np.float64)
    if isinstance(model, KernelMap):
        images, n_components = kernel_images(graph, rows, model), model.coefficients.n_components
    else:
        images, n_components = _linear_images(graph, rows, model), len(model.intercept)

    # A graph cannot raise an error. This is 0 for a finite row, and NaN for any other.
    flaws = graph.add("ReduceSum", graph.add("Sub", rows, rows), [1])
    if labeler is None:
        finite = graph.add("Clip", images, -_LARGEST, _LARGEST)
        graph.cast(graph.add("Add", finite, flaws), np.float32, output="Y")
        output = helper.make_tensor_value_info("Y", TensorProto.FLOAT, ["n", n_components])
    else:
        is_flawed = graph.add("IsNaN", graph.cast(flaws, np.float32))
        labels = graph.add("Where", is_flawed, -1, _labels(graph, images, labeler))
        graph.add("Squeeze", labels, [1], output="labels")
        output = helper.make_tensor_value_info("labels", TensorProto.INT64, ["n"])

    given = helper.make_tensor_value_info("X", TensorProto.FLOAT, ["n", n_features])
    return helper.make_model(
        helper.make_graph(graph.nodes, "kernel_eigenmaps", [given], [output], graph.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="kernel-eigenmaps",
    )


def _linear_images(graph: OnnxGraph, rows: str, model: LinearMap) -> str:
    rows = graph.unit_rows(rows) if model.cosine else rows
    product = graph.add("MatMul", rows, graph.table(model.components.T))
    return graph.add("Add", product, graph.table(model.intercept))


def _labels(graph: OnnxGraph, images: str, labeler: Labeler) -> str:
    """Shape (n, 1); see `Labeler` for the rules."""
    points = images if labeler.rule == "nearest" else graph.with_ones(images, first=True)
    if labeler.rule == "axis":
        products = graph.add("MatMul", points, graph.table(labeler.prototypes.T))
        scores = graph.add("Neg", graph.add("Abs", products))
    else:
        points = graph.unit_rows(points) if labeler.rule == "direction" else points
        offsets = graph.add(
            "Sub", graph.add("Unsqueeze", points, [1]), graph.table(labeler.prototypes)
        )
        scores = graph.add("ReduceSumSquare", offsets, [2], keepdims=0)
    return graph.smallest(scores, 1)[1]
