"""Every backend's search among sets, against a sort of SciPy's distances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from kernel_eigenmaps._core.arrays import nonzero_entries


def sets_of(loops, bits, divisor):
    order = np.random.default_rng(0).permutation(len(bits)).astype(np.int32)
    return loops.Sets(*nonzero_entries(bits)[:2], bits.shape[1], order, divisor)


@pytest.mark.parametrize("name", ["jaccard", "dice", "hamming"])
@pytest.mark.parametrize(("n_sets", "width"), [(1, 9), (255, 3), (256, 40), (700, 1100)])
@pytest.mark.parametrize("fullest", [0.02, 1])
def test_any_size_gives_the_exact_neighbors_with_ties_by_row(loops, name, n_sets, width, fullest):
    rng = np.random.default_rng(0)
    rows = rng.random((n_sets + 30, width)) < fullest * rng.random((n_sets + 30, 1))
    rows[-1], rows[-2] = False, True
    points, queries = np.split(rows, [n_sets])
    divisor = {"jaccard": (1, -1, 0), "dice": (1, 0, 0), "hamming": (0, 0, width)}[name]
    expected, sets = np.nan_to_num(cdist(queries, points, name)), sets_of(loops, points, divisor)
    for k in {1, min(13, n_sets), n_sets}:
        distances, found = sets.query(*nonzero_entries(queries)[:2], k)
        assert_array_equal(found, expected.argsort(axis=1, kind="stable")[:, :k])
        assert_allclose(distances, np.sort(expected, axis=1)[:, :k], rtol=1e-15)


@pytest.mark.parametrize(
    ("indptr", "indices", "k"),
    [([0, 1], [4], 1), ([0, 1], [-1], 1), ([0, 2], [1], 1), ([0, 1], [1], 0), ([0, 1], [1], 5)],
)
def test_a_query_that_does_not_fit_is_refused(compiled, indptr, indices, k):
    sets = sets_of(compiled, np.eye(4, dtype=bool), (1, -1, 0))
    with pytest.raises(ValueError, match="needs"):
        sets.query(np.array(indptr, np.intp), np.array(indices, np.int32), k)


@pytest.mark.parametrize("order", [[0], [0, 2], [0, -1]])
def test_an_order_that_does_not_fit_is_refused(compiled, order):
    with pytest.raises(ValueError, match="needs"):
        compiled.Sets(*nonzero_entries(np.eye(2))[:2], 2, np.array(order, np.int32), (1, 0, 0))
