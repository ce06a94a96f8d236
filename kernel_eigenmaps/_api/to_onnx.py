"""Exporting a fitted map, to run it without Python."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inputs.parameters import check_parameters

if TYPE_CHECKING:
    from onnx import ModelProto


def to_onnx(
    model: Any, *, dtype: Any = np.float32, novelty: bool = False, check: Any = None
) -> "ModelProto":
    """Turn a fitted model into a graph of standard ONNX operators. Needs the ``onnx`` extra.

    Each step that skl2onnx converts is run on probe rows. A graph that is wrong for some rows is
    refused, unless ``check`` shows that it is right for yours. A step that keeps training rows
    is always refused.

    Parameters
    ----------
    model : fitted estimator
        A `KernelEigenmap`, `KernelTSNE`, `KernelExtension`, `LocalityPreservingProjection` or
        `KernelSpectralClustering`, or a ``Pipeline`` that ends in one. skl2onnx converts the other
        steps. Kernels must have the Euclidean or the cosine metric.
    dtype : numpy.float32 or numpy.float64, default=numpy.float32
        Of the input and the output. float32 is refused where it is too coarse for the model.
    novelty : bool, default=False
        Add a second output, "novelty", of shape (n,); see `KernelEigenmap.novelty`.
    check : array-like of shape (n_samples, n_features), default=None
        Rows, as the model takes them, on which the graph must agree with the model,
        to 1% of the coordinates' size.

    Returns
    -------
    onnx.ModelProto
        Of opset 18. Its one input "X" has shape (n, n_features), for any n. Its output is "Y", of
        shape (n, n_components), or for a clustering "labels", int64 of shape (n,). A row that
        reaches the map with NaN or infinity gets NaN, or the label -1.

    Raises
    ------
    TypeError, ValueError
        With the reason, for any other model or step, and for a graph that does not run or fails
        ``check``.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from kernel_eigenmaps import KernelEigenmap, to_onnx
    >>> exported = to_onnx(KernelEigenmap(random_state=0).fit(load_digits().data), novelty=True)
    >>> [tensor.name for tensor in (*exported.graph.input, *exported.graph.output)]
    ['X', 'Y', 'novelty']
    """
    check_parameters({"dtype": dtype, "novelty": novelty})
    if find_spec("onnx") is None:
        raise ImportError("to_onnx needs the package onnx: install it, or the onnx extra.")
    from .._saving.onnx_export import onnx_model

    return onnx_model(model, np.dtype(dtype).type, bool(novelty), check)
