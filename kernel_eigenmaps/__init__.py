"""Spectral embedding that maps unseen points: Brand's kernel eigenmaps, and their baselines."""

import sys as _sys

from . import datasets, metrics, plot
from ._api.backend import backend
from ._api.clustering import KernelSpectralClustering
from ._api.kernel_eigenmap import KernelEigenmap
from ._api.kernel_extension import KernelExtension
from ._api.kernel_tsne import KernelTSNE
from ._api.laplacian_eigenmap import LaplacianEigenmap
from ._api.lpp import LocalityPreservingProjection
from ._api.neighbor_graph import neighbor_graph
from ._api.reference_map import ReferenceMap
from ._api.to_onnx import to_onnx
from ._api.transformational import transformational_embedding
from ._compare.comparing import compare
from ._saving import load, unpickle

__version__ = "0.5.0"

__all__ = [
    "KernelEigenmap",
    "KernelExtension",
    "KernelSpectralClustering",
    "KernelTSNE",
    "LaplacianEigenmap",
    "LocalityPreservingProjection",
    "ReferenceMap",
    "backend",
    "compare",
    "datasets",
    "load",
    "metrics",
    "neighbor_graph",
    "plot",
    "to_onnx",
    "transformational_embedding",
    "unpickle",
]

# A pickle names a function by its module. Naming the package leaves private modules free to move.
# Classes cannot do the same, for inspect finds their source by it: see _saving/classes.py.
for _function in (
    backend,
    compare,
    load,
    neighbor_graph,
    to_onnx,
    transformational_embedding,
    unpickle,
):
    _function.__module__ = __name__

# The oldest pickles of these functions, and of their results, name these modules.
for _name in ("neighbor_graph", "transformational"):
    _sys.modules[f"{__name__}._{_name}"] = _sys.modules[f"{__name__}._api.{_name}"]
