"""Spectral embedding that maps unseen points: Brand's kernel eigenmaps, and their baselines."""

from . import datasets, metrics, plot
from ._clustering import KernelSpectralClustering
from ._compare import compare
from ._kernel_eigenmap import KernelEigenmap
from ._laplacian_eigenmap import LaplacianEigenmap
from ._lpp import LocalityPreservingProjection
from ._neighbor_graph import neighbor_graph
from ._saving import load
from ._transformational import transformational_embedding

__version__ = "0.1.0"

__all__ = [
    "KernelEigenmap",
    "KernelSpectralClustering",
    "LaplacianEigenmap",
    "LocalityPreservingProjection",
    "compare",
    "datasets",
    "load",
    "metrics",
    "neighbor_graph",
    "plot",
    "transformational_embedding",
]

# A pickle names its class by module. Naming the package leaves the private modules free to move.
KernelEigenmap.__module__ = __name__
KernelSpectralClustering.__module__ = __name__
LaplacianEigenmap.__module__ = __name__
LocalityPreservingProjection.__module__ = __name__
