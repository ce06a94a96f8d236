"""Exporting a fitted map, to run it without Python."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._maps import Clusters, KernelMap, LinearMap
from .base import Estimator
from .laplacian_eigenmap import LaplacianEigenmap

if TYPE_CHECKING:
    from onnx import ModelProto

_EXPORTED = (
    "to_onnx takes a KernelEigenmap, a KernelExtension, a LocalityPreservingProjection, or a "
    "KernelSpectralClustering over one of them"
)


def to_onnx(model: Any) -> "ModelProto":
    """Turn a fitted model into a graph of standard ONNX operators. Needs the ``onnx`` extra.

    Parameters
    ----------
    model : fitted estimator
        A `KernelEigenmap`, `KernelExtension` or `LocalityPreservingProjection`, or a
        `KernelSpectralClustering` over one of them. Kernels must have the Euclidean or the cosine
        metric.

    Returns
    -------
    onnx.ModelProto
        Of opset 18. Its input "X" is float32 of shape (n, n_features), for any n. Its output is
        "Y", float32 of shape (n, n_components), or for a clustering "labels", int64 of shape (n,).
        A row with NaN or infinity gets NaN, or the label -1.

    Raises
    ------
    TypeError, ValueError
        With the reason, for any other model.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from kernel_eigenmaps import KernelEigenmap, to_onnx
    >>> exported = to_onnx(KernelEigenmap(random_state=0).fit(load_digits().data))
    >>> exported.graph.input[0].name, exported.graph.output[0].name
    ('X', 'Y')
    """
    if find_spec("onnx") is None:
        raise ImportError("to_onnx needs the package onnx: install it, or the onnx extra.")
    from .._saving.onnx_export import onnx_model

    fitted, labeler = _fitted_state(model, "model"), None
    if isinstance(fitted, Clusters):
        fitted, labeler = _fitted_state(fitted.eigenmap, "model's eigenmap"), fitted.labeler
    assert isinstance(fitted, KernelMap | LinearMap)
    if isinstance(fitted, KernelMap) and fitted.basis.metric is not None:
        raise ValueError(
            f"to_onnx cannot express {fitted.basis.metric.label}. Only 'euclidean' and 'cosine' "
            "are exported."
        )
    return onnx_model(fitted, int(model.n_features_in_), labeler)


def _fitted_state(model: Any, name: str) -> Any:
    kind = type(model).__name__
    if isinstance(model, Pipeline):
        raise TypeError(
            f"The {name} is a Pipeline, but {_EXPORTED}. Export that step alone, convert the "
            "steps before it with skl2onnx, and join the graphs with onnx.compose.merge_models."
        )
    if isinstance(model, LaplacianEigenmap):
        raise TypeError(
            f"The {name} is a LaplacianEigenmap, whose transform needs all its training rows, "
            f"but {_EXPORTED}. Fit a KernelEigenmap, or a KernelExtension to its embedding_."
        )
    if not isinstance(model, Estimator):
        raise TypeError(f"The {name} is a {kind}, but {_EXPORTED}.")
    for method in ("transform", "predict"):
        owner = next((cls for cls in type(model).__mro__ if method in vars(cls)), Estimator)
        if not owner.__module__.startswith("kernel_eigenmaps."):
            raise TypeError(f"{kind} has a {method} of its own, which to_onnx cannot export.")
    check_is_fitted(model)
    return model._model
