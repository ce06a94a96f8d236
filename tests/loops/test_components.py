import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse import csgraph

from kernel_eigenmaps._core.arrays import csr_arrays


@pytest.mark.parametrize("density", [0, 0.002, 0.02])
def test_components_are_numbered_by_their_first_vertices(loops, density):
    edges = sparse.csr_array(np.random.default_rng(0).random((300, 300)) < density)
    edges = (edges + edges.T).tocsr()
    expected = csgraph.connected_components(edges, directed=False)[1]
    assert_array_equal(loops.components(*csr_arrays(edges)[:2]), expected)
