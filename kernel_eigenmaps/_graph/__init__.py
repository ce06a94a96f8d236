"""The weighted neighbour graph W."""

from .bridges import joined_to_largest
from .build import build_graph
from .copies import expand_copies
from .graph import Graph, GraphOptions
from .groups import in_tiny_groups, with_groups_joined
from .weights import WeightRule

__all__ = [
    "Graph",
    "GraphOptions",
    "WeightRule",
    "build_graph",
    "expand_copies",
    "in_tiny_groups",
    "joined_to_largest",
    "with_groups_joined",
]
