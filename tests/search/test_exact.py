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
from kernel_eigenmaps._search.selection import smallest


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


@pytest.mark.parametrize("n_columns", [7, 130, 1001, 5000])
@pytest.mark.parametrize("levels", [2, 10**9])
def test_the_threshold_selection_matches_a_sort_with_or_without_ties(n_columns, levels):
    scores = np.random.default_rng(0).integers(levels, size=(50, n_columns)).astype(float)
    columns = smallest(scores, 6)
    assert_array_equal(np.sort(np.take_along_axis(scores, columns, 1)), np.sort(scores)[:, :6])
    assert all(len(set(row)) == 6 for row in columns)
