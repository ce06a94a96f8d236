"""The weighted neighbour graph W."""

from .bridges import joined_to_largest
from .build import build_graph
from .copies import expand_copies
from .graph import Graph, GraphOptions
from .weights import WeightRule
