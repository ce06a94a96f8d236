"""Common steps that skl2onnx converts wrongly for some rows, and so we write ourselves."""

from typing import Any

from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import Binarizer, Normalizer

from .graph import OnnxGraph

ROW_STEPS = Binarizer, Normalizer, TfidfTransformer
_REDUCTIONS = {"l1": "ReduceSum", "max": "ReduceMax"}


def write_row_step(graph: OnnxGraph, rows: str, step: Any) -> str:
    if isinstance(step, Binarizer):
        # Python refuses a row that is not finite, so it must stay so.
        flags = graph.add("Where", graph.add("Greater", rows, float(step.threshold)), 1.0, 0.0)
        return graph.add("Add", flags, graph.add("Sub", rows, rows))
    if isinstance(step, TfidfTransformer):
        if step.sublinear_tf:
            logarithms = graph.add("Add", graph.add("Log", rows), 1.0)
            rows = graph.add("Where", graph.add("Equal", rows, 0.0), 0.0, logarithms)
        if step.use_idf:
            rows = graph.add("Mul", rows, graph.table(step.idf_))
    if step.norm is None:
        return rows
    if step.norm == "l2":
        return graph.unit_rows(rows)
    norms = graph.add(_REDUCTIONS[step.norm], graph.add("Abs", rows), [1])
    return graph.add("Div", rows, graph.add("Max", norms, 1e-300))
