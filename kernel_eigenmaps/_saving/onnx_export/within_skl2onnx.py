"""What skl2onnx calls when one of our estimators is a step of the pipeline that it converts."""

from typing import Any

import numpy as np
from onnx import helper, numpy_helper
from sklearn.utils.validation import check_is_fitted

from .graph import OPSET, OnnxGraph
from .steps import write_model


def name_output(estimator: Any, scope: Any, inputs: list[Any]) -> list[Any]:
    from skl2onnx.common.data_types import Int64TensorType

    return [("labels", Int64TensorType())] if hasattr(estimator, "predict") else ["Y"]


def set_output_type(operator: Any) -> None:
    from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType, Int64TensorType

    estimator, output = operator.raw_operator, operator.outputs[0]
    check_is_fitted(estimator)
    if hasattr(estimator, "predict"):
        output.type = Int64TensorType([None])
    else:
        is_double = isinstance(operator.inputs[0].type, DoubleTensorType)
        kind = DoubleTensorType if is_double else FloatTensorType
        output.type = kind([None, estimator._n_features_out])


def convert(scope: Any, operator: Any, container: Any) -> None:
    from skl2onnx.common.data_types import DoubleTensorType

    if container.target_opset < OPSET:
        name = type(operator.raw_operator).__name__
        raise ValueError(
            f"A {name} needs target_opset={OPSET} or later; got {container.target_opset}."
        )
    graph = OnnxGraph(scope.get_unique_variable_name("kernel_eigenmaps"))
    dtype = np.float64 if isinstance(operator.inputs[0].type, DoubleTensorType) else np.float32
    columns = [graph.cast(given.full_name, np.float64) for given in operator.inputs]
    rows = graph.add("Concat", *columns, axis=1)
    (output,) = write_model(graph, rows, operator.raw_operator, dtype, novelty=False)
    graph.require_no_doubt()
    graph.add("Identity", output, output=operator.outputs[0].full_name)
    for constant in graph.constants:
        values = numpy_helper.to_array(constant)
        packed = numpy_helper.from_array(values, constant.name)  # it reads only raw bytes
        container.add_initializer(constant.name, constant.data_type, list(values.shape), packed)
    for node in graph.nodes:
        container.add_node(
            node.op_type,
            list(node.input),
            list(node.output),
            op_domain=node.domain,
            op_version=graph.opsets[node.domain],
            name=scope.get_unique_operator_name(node.op_type),
            **{entry.name: helper.get_attribute_value(entry) for entry in node.attribute},
        )
