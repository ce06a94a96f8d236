import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._search import (
    BruteIndex,
    GridIndex,
    TreeIndex,
    query_all,
    suits_tree,
)
from kernel_eigenmaps._search.pairs import pair_search
from kernel_eigenmaps._search.selection import ranked, smallest


def assert_exact(index, points, queries, k):
    squared, indices = query_all(index, queries, k, Runner())
    expected = cdist(queries, points, "sqeuclidean")
    assert_array_equal(indices, expected.argsort(axis=1)[:, :k])
    assert_allclose(squared, np.sort(expected, axis=1)[:, :k], rtol=1e-10)


@pytest.mark.parametrize("make", [TreeIndex, BruteIndex, lambda X: BruteIndex(sparse.csr_array(X))])
@pytest.mark.parametrize("k", [1, 13, 900])
def test_every_index_matches_all_distances(make, k):
    points, queries = np.split(np.random.default_rng(0).normal(size=(1000, 6)), [900])
    assert_exact(make(points), points, queries, k)


@pytest.mark.parametrize("offset", [1e3, 1e9])
def test_brute_force_ranks_a_tight_cluster_far_from_the_origin(offset):
    points, queries = np.split(np.random.default_rng(0).normal(size=(400, 20)) + offset, [300])
    assert_exact(BruteIndex(points), points, queries, 5)


def test_a_thin_sheet_gets_a_tree_and_a_full_cloud_does_not():
    rng = np.random.default_rng(0)
    assert suits_tree(np.sin(rng.random((5000, 2)) @ rng.normal(size=(2, 16))))
    assert not suits_tree(rng.random((5000, 16)))


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_the_grid_is_exact_inside_and_outside_its_sample(n_dims):
    rng = np.random.default_rng(0)
    points, sample = rng.normal(size=(300, n_dims)), rng.normal(size=(5000, n_dims))
    queries = np.vstack([sample[:2000], 30 * sample[:200]])
    assert_exact(GridIndex(TreeIndex(points), sample, 5, Runner()), points, queries, 5)


@pytest.mark.parametrize("shape", [(50, 7), (1, 5000), (200, 130), (50, 1001), (50, 5003)])
@pytest.mark.parametrize("levels", [2, 3000, 10**7])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_selection_matches_a_sort_with_ties_or_close_scores(shape, levels, dtype):
    scores = np.random.default_rng(0).integers(levels, size=shape).astype(dtype)
    scores[:, 3] = -(2**22)  # one far below, so that the others differ in their last bits only
    columns = smallest(scores, 6)
    assert_array_equal(np.sort(np.take_along_axis(scores, columns, 1)), np.sort(scores)[:, :6])
    assert all(len(set(row)) == 6 for row in columns)
    assert_array_equal(ranked(scores, 6)[0], np.sort(scores)[:, :6])


@pytest.mark.parametrize("offset", [0, 1e3])
def test_the_products_own_distances_are_used_only_where_they_are_good(offset):
    points, queries = np.split(np.random.default_rng(0).normal(size=(1000, 20)) + offset, [900])
    squared, indices = BruteIndex(points, remeasure=False).query(queries, 9)
    expected = cdist(queries, points, "sqeuclidean")
    assert_array_equal(indices, expected.argsort(axis=1)[:, :9])
    assert_allclose(squared, np.sort(expected, axis=1)[:, :9], rtol=1e-5)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_one_product_for_each_pair_matches_all_distances(offset):
    points = np.random.default_rng(0).normal(size=(2700, 20))
    points[::3] += offset
    squared, indices = pair_search(points, 13, Runner())
    expected = cdist(points, points, "sqeuclidean")
    assert_array_equal(indices, expected.argsort(axis=1)[:, :13])
    assert_allclose(squared, np.sort(expected, axis=1)[:, :13], rtol=1e-10)


def test_the_pair_search_stands_back_when_all_distances_tie():
    assert pair_search(np.eye(2000, dtype="f4"), 13, Runner()) is None
