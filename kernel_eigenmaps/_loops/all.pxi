# Every loop, each after those that it uses.

include "common.pxi"
include "nearest.pxi"
include "tree.pxi"
include "tree_search.pxi"
include "products.pxi"
include "postings.pxi"
include "sets.pxi"
include "kernels.pxi"
include "settling.pxi"
include "chain.pxi"
include "graph.pxi"
include "forces.pxi"
