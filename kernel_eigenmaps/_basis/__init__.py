"""The Gaussian basis z(x)."""

from .chart import Chart
from .gaussian import Basis
from .inverse import Inverse, images_of
from .placement import Kernels, place_kernels
from .sizing import BasisOptions, Role
from .survey import Survey

__all__ = [
    "Basis",
    "BasisOptions",
    "Chart",
    "Inverse",
    "Kernels",
    "Role",
    "Survey",
    "images_of",
    "place_kernels",
]
