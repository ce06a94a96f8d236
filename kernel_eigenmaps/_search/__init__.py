"""Nearest rows: by a tree, by blocked products or by cells; and Lloyd's centres."""

from .any_metric import MetricIndex
from .cells import Cells, cheap_visits
from .index import Index, Search, choose_search, make_index, query_all
from .lloyd import group_means, lloyd, regional_lloyd
from .neighbors import (
    TINY_LENGTH,
    SearchCosts,
    nearest_lengths,
    neighbor_lengths,
    radius_lengths,
    suits_cells,
    within_radius,
)
from .ordering import index_of, ordered_rows
from .postings import PostingsIndex
from .products import ProductIndex
from .saved_ties import SavedTies
from .spacing import spacing_of
from .tree import TreeIndex, is_thin, local_dimension

__all__ = [
    "TINY_LENGTH",
    "Cells",
    "Index",
    "MetricIndex",
    "PostingsIndex",
    "ProductIndex",
    "SavedTies",
    "Search",
    "SearchCosts",
    "TreeIndex",
    "cheap_visits",
    "choose_search",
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
    "spacing_of",
    "suits_cells",
    "within_radius",
]
