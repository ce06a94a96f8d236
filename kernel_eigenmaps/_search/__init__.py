"""Nearest rows: by a tree, or by a screen in bytes; and Lloyd's centres."""

from .any_metric import MetricIndex
from .cells import ScreenIndex
from .index import Index, Search, choose_search, index_for, make_index, query_all, quicker_of
from .lloyd import lloyd, regional_lloyd
from .means import group_means
from .neighbors import (
    TINY_LENGTH,
    nearest_lengths,
    neighbor_lengths,
    radius_lengths,
    within_radius,
)
from .ordering import index_of, ordered_rows
from .own import OwnSearch
from .postings import PostingsIndex
from .saved_ties import SavedTies
from .spacing import spacing_of
from .tree import TreeIndex, is_thin, local_dimension

__all__ = [
    "TINY_LENGTH",
    "Index",
    "MetricIndex",
    "OwnSearch",
    "PostingsIndex",
    "SavedTies",
    "ScreenIndex",
    "Search",
    "TreeIndex",
    "choose_search",
    "group_means",
    "index_for",
    "index_of",
    "is_thin",
    "lloyd",
    "local_dimension",
    "make_index",
    "nearest_lengths",
    "neighbor_lengths",
    "ordered_rows",
    "query_all",
    "quicker_of",
    "radius_lengths",
    "regional_lloyd",
    "spacing_of",
    "within_radius",
]
