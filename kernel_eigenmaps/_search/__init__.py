"""Nearest rows: by a tree, or by a screen in bytes; and Lloyd's centres."""

from .any_metric import MetricIndex
from .cells import ScreenIndex
from .dimension import RANKS, dimensions_of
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
from .spacing import spacing_of
from .tree import TreeIndex, dimension_of
