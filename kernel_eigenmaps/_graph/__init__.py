"""The weighted neighbour graph W."""

from .build import Graph, GraphOptions, build_graph, expand_copies
from .weights import WeightRule

__all__ = ["Graph", "GraphOptions", "WeightRule", "build_graph", "expand_copies"]
