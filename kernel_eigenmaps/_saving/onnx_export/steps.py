"""Writing a model step by step. Between two steps, the rows are float64."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion
from sklearn.utils.validation import check_is_fitted

from ..._core.arrays import Array
from ..._inputs.nested import steps_of
from ..._maps import Clusters, KernelMap, Labeler, LinearMap
from ..classes import CLASSES
from ..layout import FITTED
from .coarseness import is_too_coarse
from .foreign import changes_nothing, write_foreign
from .graph import ForeignStep, OnnxGraph
from .kernel import kernel_images
from .row_steps import ROW_STEPS, write_row_step

EXPORTED = (
    "to_onnx takes a KernelEigenmap, a KernelTSNE, a KernelExtension, a "
    "LocalityPreservingProjection or a KernelSpectralClustering, or a Pipeline that ends in one"
)


def is_of_this_library(step: Any) -> bool:
    return isinstance(step, tuple(CLASSES[name] for name in FITTED))


def write_model(graph: OnnxGraph, given: str, model: Any, dtype: type, novelty: bool) -> list[str]:
    """The outputs of a model that ends in one of ours: images or labels, and any novelty."""
    steps, labeler = steps_of(model), None
    if isinstance(fitted := _fitted_state(steps[-1]), Clusters):
        steps, labeler = steps[:-1] + steps_of(fitted.eigenmap), fitted.labeler
    has_kernels = is_of_this_library(steps[-1]) and isinstance(_fitted_state(steps[-1]), KernelMap)
    if novelty and not has_kernels:
        raise ValueError(
            f"novelty=True needs kernels, and a {type(steps[-1]).__name__} has none. Export a "
            "KernelEigenmap, a KernelTSNE or a KernelExtension."
        )
    writer, rows = _Writer(graph, dtype), graph.cast(given, np.float64)
    for step in steps[:-1]:
        rows = writer.step(rows, step)
    distances = f"{graph.prefix}_novelty" if novelty else ""
    images = writer.step(rows, steps[-1], distances)

    def as_output(values: str) -> str:
        largest = float(np.finfo(dtype).max)
        flawed = graph.add("Add", graph.add("Clip", values, -largest, largest), flaws)
        return graph.cast(flawed, dtype)

    # A graph cannot raise an error. This is 0 for a finite row, and NaN for any other.
    flaws = graph.add("ReduceSum", graph.add("Sub", rows, rows), [1])
    if labeler is None:
        outputs = [as_output(images)]
    else:
        is_flawed = graph.add("IsNaN", graph.cast(flaws, np.float32))
        labels = graph.add("Where", is_flawed, -1, _labels(graph, images, labeler))
        outputs = [graph.add("Squeeze", labels, [1])]
    return outputs + ([graph.add("Squeeze", as_output(distances), [1])] if novelty else [])


@dataclass
class _Writer:
    graph: OnnxGraph
    dtype: type  # of the whole graph's input
    rounding_step: str = ""  # the name of an earlier step that works only in float32

    def step(self, rows: str, step: Any, novelty: str = "") -> str:
        if changes_nothing(step):
            return rows
        if isinstance(step, ColumnTransformer):
            return self._side_by_side(rows, step)
        if isinstance(step, FeatureUnion):
            branches = [(name, branch, rows) for name, branch in step.transformer_list]
            return self._joined(branches, step.transformer_weights)
        fitted = _fitted_state(step) if is_of_this_library(step) else step
        if self.dtype is np.float32 or self.rounding_step:
            self._check_rounding(fitted, type(step).__name__)
        if isinstance(fitted, KernelMap):
            return kernel_images(self.graph, rows, fitted, novelty)
        if isinstance(fitted, LinearMap):
            return _linear_images(self.graph, rows, fitted)
        if type(step) in ROW_STEPS:
            return write_row_step(self.graph, rows, step)
        output, dtype = write_foreign(self.graph, rows, step)
        if dtype is np.float32 and self.dtype is np.float64:
            self.rounding_step = type(step).__name__
            self._check_rounding(step, self.rounding_step)
        self.graph.foreign_steps.append(ForeignStep(step, rows, output))
        return output

    def _check_rounding(self, step: Any, name: str) -> None:
        """Doubt the graph if float32 is too coarse for the step."""
        remedy = "Pass dtype=np.float64 to to_onnx, or subtract"
        if self.rounding_step:
            remedy = (
                f"The step {self.rounding_step} works in float32 whatever dtype is, so subtract"
            )
        if is_too_coarse(step):
            self.graph.doubts.append(
                f"float32 is too coarse for this {name}: the values are so far from zero, as Unix "
                f"times are, that rounding would move the rows. {remedy} the offset before the fit."
            )

    def _side_by_side(self, rows: str, columns: ColumnTransformer) -> str:
        """Write a ColumnTransformer. skl2onnx would want a separate input for each named column."""
        branches = [
            (name, branch, self.graph.add("Gather", rows, positions, axis=1))
            for name, branch, chosen in columns.transformers_
            if branch != "drop" and len(positions := _positions(chosen, columns))
        ]
        return self._joined(branches, columns.transformer_weights)

    def _joined(self, branches: list[tuple[str, Any, str]], weights: Any) -> str:
        """The outputs of some branches side by side. Each has a name, its steps and its input."""
        outputs, before, after = [], self.rounding_step, ""
        for name, branch, part in branches:
            if branch != "drop":
                self.rounding_step = before
                for step in [] if branch == "passthrough" else steps_of(branch):
                    part = self.step(part, step)
                weight, after = (weights or {}).get(name), after or self.rounding_step
                outputs.append(
                    part if weight is None else self.graph.add("Mul", part, float(weight))
                )
        self.rounding_step = after
        return self.graph.add("Concat", *outputs, axis=1)


def _positions(chosen: Any, columns: ColumnTransformer) -> Array:
    """The columns that a branch takes: by names, positions, a mask or a slice."""
    everyone = np.arange(columns.n_features_in_)
    names = list(getattr(columns, "feature_names_in_", []))
    if isinstance(chosen, slice):  # a slice of names includes its end
        start = names.index(chosen.start) if isinstance(chosen.start, str) else chosen.start
        stop = names.index(chosen.stop) + 1 if isinstance(chosen.stop, str) else chosen.stop
        return everyone[start : stop : chosen.step]
    keys = [names.index(key) if isinstance(key, str) else key for key in np.ravel(chosen)]
    return everyone[keys]


def _fitted_state(step: Any) -> Any:
    """The fitted state of one of our estimators. Raises if no graph can do what it does."""
    kind = type(step).__name__
    if not is_of_this_library(step):
        raise TypeError(
            f"The model is a {kind}, or ends in one, but {EXPORTED}. If ours stands in the middle "
            "of a Pipeline, convert that with skl2onnx.to_onnx."
        )
    if isinstance(step, CLASSES["LaplacianEigenmap"]):
        raise TypeError(
            f"The transform of a LaplacianEigenmap needs all its training rows, and {EXPORTED}. "
            "Fit a KernelEigenmap, or a KernelExtension to its embedding_."
        )
    if isinstance(step, CLASSES["ReferenceMap"]):
        raise TypeError(f"A ReferenceMap reads and writes AnnData, and {EXPORTED}.")
    for method in ("transform", "predict"):
        owner = next((cls for cls in type(step).__mro__ if method in vars(cls)), None)
        if owner is not None and not owner.__module__.startswith("kernel_eigenmaps."):
            raise TypeError(f"{kind} has a {method} of its own, which to_onnx cannot export.")
    check_is_fitted(step)
    if isinstance(step._model, KernelMap) and step._model.basis.metric is not None:
        raise ValueError(
            f"to_onnx cannot express {step._model.basis.metric.label}. Only 'euclidean' and "
            "'cosine' are exported."
        )
    return step._model


def _linear_images(graph: OnnxGraph, rows: str, model: LinearMap) -> str:
    rows = graph.unit_rows(rows) if model.cosine else rows
    product = graph.add("MatMul", rows, graph.table(model.components.T))
    return graph.add("Add", product, graph.table(model.intercept))


def _labels(graph: OnnxGraph, images: str, labeler: Labeler) -> str:
    """The label of each image, of shape (n, 1). See `Labeler` for the rules."""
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
