"""The Gaussian basis z(x)."""

from .gaussian import Basis
from .inverse import Inverse
from .placement import BasisOptions, place_kernels

__all__ = ["Basis", "BasisOptions", "Inverse", "place_kernels"]
