"""The weighted neighbour graph W."""

from .bridges import joined_to_largest
from .build import build_graph, may_use_cells
from .copies import expand_copies
from .graph import Graph, GraphOptions, warn_if_density_is_unseen
from .weights import WeightRule

__all__ = [
    "Graph",
    "GraphOptions",
    "WeightRule",
    "build_graph",
    "expand_copies",
    "joined_to_largest",
    "may_use_cells",
    "warn_if_density_is_unseen",
]
