"""The Gaussian basis z(x)."""

from .chart import Chart
from .gaussian import Basis
from .inverse import Inverse, images_of
from .placement import Kernels, place_kernels
from .sizing import BasisOptions

__all__ = ["Basis", "BasisOptions", "Chart", "Inverse", "Kernels", "images_of", "place_kernels"]
