"""The Gaussian basis z(x)."""

from .gaussian import Basis
from .placement import BasisOptions, place_kernels

__all__ = ["Basis", "BasisOptions", "place_kernels"]
