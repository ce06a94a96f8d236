import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._search import PostingsIndex, ScreenIndex, TreeIndex, query_all


def assert_exact(index, points, queries, k):
    squared, indices = query_all(index, queries, k, Runner())
    expected = cdist(queries, points, "sqeuclidean")
    assert_array_equal(indices, expected.argsort(axis=1)[:, :k])
    assert_allclose(squared, np.sort(expected, axis=1)[:, :k], rtol=1e-10)


@pytest.mark.parametrize(
    "make", [TreeIndex, ScreenIndex, lambda X: PostingsIndex(sparse.csr_array(X))]
)
@pytest.mark.parametrize("k", [1, 13, 900])
def test_every_index_matches_all_distances(make, k):
    points, queries = np.split(np.random.default_rng(0).normal(size=(1000, 6)), [900])
    assert_exact(make(points), points, queries, k)


@pytest.mark.parametrize("offset", [1e3, 1e9])
def test_brute_force_ranks_a_tight_cluster_far_from_the_origin(offset):
    points, queries = np.split(np.random.default_rng(0).normal(size=(400, 20)) + offset, [300])
    assert_exact(ScreenIndex(points), points, queries, 5)


def test_a_thin_sheet_is_told_from_a_full_cloud():
    rng = np.random.default_rng(0)
    assert TreeIndex(np.sin(rng.random((5000, 2)) @ rng.normal(size=(2, 16)))).suits_radius
    assert not TreeIndex(rng.random((5000, 16))).suits_radius


@pytest.mark.parametrize("spread", [1, 1e-9])
def test_a_tree_ranks_a_large_group_that_is_far_from_the_others(spread):
    points = np.random.default_rng(0).normal(size=(9000, 5))
    points[::3] = 100 + spread * points[::3]
    assert_exact(TreeIndex(points), points, points[:200], 5)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_a_screen_of_several_cells_matches_all_distances(offset):
    points = np.random.default_rng(0).normal(size=(2700, 20))
    points[::3] += offset
    squared, indices = ScreenIndex(points).query(points, 13)
    expected = cdist(points, points, "sqeuclidean")
    assert_array_equal(indices, expected.argsort(axis=1)[:, :13])
    assert_allclose(squared, np.sort(expected, axis=1)[:, :13], rtol=1e-10)


@pytest.mark.parametrize("make", [TreeIndex, ScreenIndex])
def test_where_all_distances_tie_the_first_rows_win(make):
    indices = make(np.eye(300, dtype="f4")).query(np.eye(300)[100:], 4)[1]
    assert_array_equal(indices, [[row, 0, 1, 2] for row in range(100, 300)])
