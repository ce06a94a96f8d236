"""Writing down operators one by one. A tensor is known by its name."""

import copy
from typing import Any, NamedTuple

import numpy as np
from onnx import (
    GraphProto,
    ModelProto,
    NodeProto,
    TensorProto,
    ValueInfoProto,
    helper,
    numpy_helper,
)

from ..._core.arrays import Array

# The oldest versions that suffice, so that older runtimes can read the file.
OPSET, IR_VERSION = 18, 8
_PREFIX = "kernel_eigenmaps"  # so that no name clashes with those of a graph that is joined on
_WORTH_NARROWING = 256  # a table with fewer values is not worth storing in a narrower type


class ForeignStep(NamedTuple):
    step: Any
    given: str  # the tensors that it reads and writes, which are float64
    output: str


def float64_output(tensor: str) -> ValueInfoProto:
    return helper.make_tensor_value_info(tensor, TensorProto.DOUBLE, None)


class OnnxGraph:
    def __init__(self, prefix: str = _PREFIX) -> None:
        self.prefix, self.opsets = prefix, {"": OPSET}
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        self.foreign_steps: list[ForeignStep] = []
        self.doubts: list[str] = []  # why the graph is wrong for some rows

    def require_no_doubt(self) -> None:
        if self.doubts:
            raise ValueError(
                f"{self.doubts[0]} If the graph is right for rows like yours, pass some to to_onnx "
                "as check."
            )

    def add(self, operator: str, *inputs: Any, output: str = "", **attributes: Any) -> str:
        """Apply an operator. An input that is not a name becomes a constant."""
        names = [self._named(value) for value in inputs]
        output = output or f"{self.prefix}_{operator}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def include(self, model: ModelProto, rows: str) -> str:
        """Apply another graph of one input, and return its first output."""
        other = copy.deepcopy(model.graph)
        _add_prefix(other, f"{self.prefix}_{len(self.nodes)}_")
        # "Max" of one input copies it. ONNX Runtime would drop an "Identity", and leave dangling
        # any branch that reads it.
        self.add("Max", rows, output=other.input[0].name)
        self.nodes += other.node
        self.constants += other.initializer
        for opset in model.opset_import:
            self.opsets[opset.domain] = max(self.opsets.get(opset.domain, 1), opset.version)
        return str(other.output[0].name)

    def model(self, width: int, dtype: type, outputs: list[ValueInfoProto]) -> ModelProto:
        """All that has been written, with "X" as its one input."""
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        given = helper.make_tensor_value_info("X", kind, ["n", width])
        return helper.make_model(
            helper.make_graph(self.nodes, "kernel_eigenmaps", [given], outputs, self.constants),
            opset_imports=[helper.make_opsetid(*opset) for opset in self.opsets.items()],
            ir_version=IR_VERSION,
            producer_name="kernel-eigenmaps",
        )

    def smallest(self, scores: str, count: int) -> tuple[str, str]:
        """The least entries of each row, ascending, and their columns."""
        values = self.add("TopK", scores, [count], axis=1, largest=0)
        self.nodes[-1].output.append(f"{values}_columns")
        return values, f"{values}_columns"

    def cast(self, tensor: Any, dtype: type, output: str = "") -> str:
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        return self.add("Cast", tensor, to=kind, output=output)

    def columns(self, tensor: str, start: int, stop: int) -> str:
        return self.add("Slice", tensor, [start], [stop], [1])

    def with_ones(self, rows: str, first: bool = False) -> str:
        """The rows with a 1 after, or before, their other entries."""
        return self.add("Pad", rows, [0, int(first), 0, int(not first)], 1.0)

    def unit_rows(self, rows: str) -> str:
        """A zero row stays zero."""
        lengths = self.add("Sqrt", self.add("ReduceSumSquare", rows, [1]))
        return self.add("Div", rows, self.add("Max", lengths, 1e-300))

    def table(self, values: Array) -> str:
        """A float64 constant, stored in the narrowest type that loses nothing."""
        for dtype in (np.float16, np.float32) if values.size > _WORTH_NARROWING else ():
            with np.errstate(over="ignore", under="ignore"):
                narrow = values.astype(dtype)
            if np.array_equal(narrow, values):
                return self.cast(narrow, np.float64)
        return self._named(values.astype(np.float64))

    def _named(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        array = np.asarray(value)
        array = array.astype(np.int64) if array.dtype.kind == "i" else array
        name = f"{self.prefix}_constant_{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(array, name))
        return name


def _add_prefix(graph: GraphProto, prefix: str) -> None:
    """Prefix every name, at any depth.

    onnx's own function misses the names that a branch reads from the graph around it.
    """
    for named in (*graph.input, *graph.output, *graph.initializer, *graph.value_info, *graph.node):
        named.name = named.name and prefix + named.name
    for node in graph.node:
        for names in (node.input, node.output):
            names[:] = [name and prefix + name for name in names]
        for attribute in node.attribute:
            if attribute.HasField("g"):
                _add_prefix(attribute.g, prefix)
