"""The loops in NumPy and SciPy: the tests' reference, and what runs where nothing is compiled."""

from .chain import Chain
from .forces import Boxes, attraction, hilbert_keys
from .graph import SmallMatrices, components, rescale, union
from .kernels import kernel_weights, weighted_offsets, working_rows, working_sparse_rows
from .lists import measure_lists, visit_neighbors
from .nearest import nearest_columns
from .owners import nearest_point
from .postings import Postings
from .products import add_transposed_product, multiply, multiply_rows
from .screen import Screen
from .sets import Sets
from .settling import bounded_steps, settle
from .tree import Tree

__all__ = [
    "Boxes",
    "Chain",
    "Postings",
    "Screen",
    "Sets",
    "SmallMatrices",
    "Tree",
    "add_transposed_product",
    "attraction",
    "bounded_steps",
    "components",
    "hilbert_keys",
    "kernel_weights",
    "measure_lists",
    "multiply",
    "multiply_rows",
    "nearest_columns",
    "nearest_point",
    "rescale",
    "settle",
    "union",
    "visit_neighbors",
    "weighted_offsets",
    "working_rows",
    "working_sparse_rows",
]
