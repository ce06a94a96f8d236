"""The compiled loops, for any processor."""

include "common.pxi"
include "nearest.pxi"
include "tree.pxi"
include "tree_search.pxi"
include "products.pxi"
include "kernels.pxi"
include "chain.pxi"
include "graph.pxi"


def has_avx2():
    return processor_has_avx2()
