"""What a fit leaves: frozen dataclasses that map a block of rows."""

from .clusters import Clusters
from .kernel import KernelMap
from .linear import LinearMap
from .nystrom import NystromMap

__all__ = ["Clusters", "KernelMap", "LinearMap", "NystromMap"]
