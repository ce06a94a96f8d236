"""The loops in NumPy and SciPy: the tests' reference, and what runs where nothing is compiled."""

from .cells import visit_cells, visit_neighbors
from .chain import Chain
from .forces import Boxes, attraction, hilbert_keys
from .graph import SmallMatrices, components, rescale, union
from .kernels import kernel_weights, weighted_offsets, working_rows, working_sparse_rows
from .nearest import keep_nearest, measure
from .postings import Postings
from .products import add_transposed_product, multiply, multiply_rows
from .sets import Sets
from .settling import bounded_steps, settle
from .tree import Tree

__all__ = [
    "Boxes",
    "Chain",
    "Postings",
    "Sets",
    "SmallMatrices",
    "Tree",
    "add_transposed_product",
    "attraction",
    "bounded_steps",
    "components",
    "hilbert_keys",
    "keep_nearest",
    "kernel_weights",
    "measure",
    "multiply",
    "multiply_rows",
    "rescale",
    "settle",
    "union",
    "visit_cells",
    "visit_neighbors",
    "weighted_offsets",
    "working_rows",
    "working_sparse_rows",
]
