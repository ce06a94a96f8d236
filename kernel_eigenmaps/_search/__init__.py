"""Nearest rows: by a tree, by blocked products or by cells; and Lloyd's centres."""

from .any_metric import MetricIndex
from .index import Index, make_index, query_all
from .lloyd import group_means, lloyd, regional_lloyd
from .neighbors import TINY_LENGTH, nearest_lengths, neighbor_lengths, radius_lengths, within_radius
from .ordering import index_of, ordered_rows
from .postings import PostingsIndex
from .products import ProductIndex
from .reduced import ReducedIndex
from .saved_ties import SavedTies
from .tree import TreeIndex, is_thin, local_dimension

__all__ = [
    "TINY_LENGTH",
    "Index",
    "MetricIndex",
    "PostingsIndex",
    "ProductIndex",
    "ReducedIndex",
    "SavedTies",
    "TreeIndex",
    "group_means",
    "index_of",
    "is_thin",
    "lloyd",
    "local_dimension",
    "make_index",
    "nearest_lengths",
    "neighbor_lengths",
    "ordered_rows",
    "query_all",
    "radius_lengths",
    "regional_lloyd",
    "within_radius",
]
