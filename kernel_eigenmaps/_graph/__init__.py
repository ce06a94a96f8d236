"""The weighted neighbour graph W."""

from .build import Graph, GraphOptions, build_graph, expand_copies
from .given import read_weights
from .search import radius_lengths
from .weights import WeightRule

__all__ = [
    "Graph",
    "GraphOptions",
    "WeightRule",
    "build_graph",
    "expand_copies",
    "radius_lengths",
    "read_weights",
]
