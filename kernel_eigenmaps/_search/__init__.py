"""Nearest rows: by a tree, by blocked products, by cells or by a grid; and Lloyd's centres."""

from .any_metric import MetricIndex
from .grid import MAX_GRID_NEIGHBORS, GridIndex
from .index import Index, make_index, query_all
from .lloyd import group_means, lloyd, regional_lloyd
from .neighbors import TINY_LENGTH, nearest_lengths, neighbor_lengths, radius_lengths, within_radius
from .ordering import ordered_rows
from .products import BruteIndex
from .tree import TreeIndex, local_dimension, suits_tree

__all__ = [
    "MAX_GRID_NEIGHBORS",
    "TINY_LENGTH",
    "BruteIndex",
    "GridIndex",
    "Index",
    "MetricIndex",
    "TreeIndex",
    "group_means",
    "lloyd",
    "local_dimension",
    "make_index",
    "nearest_lengths",
    "neighbor_lengths",
    "ordered_rows",
    "query_all",
    "radius_lengths",
    "regional_lloyd",
    "suits_tree",
    "within_radius",
]
