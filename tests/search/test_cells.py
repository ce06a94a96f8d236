from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._search import (
    ProductIndex,
    SearchCosts,
    nearest_lengths,
    query_all,
)
from kernel_eigenmaps._search.cells import cell_search
from tests import gallery


def test_cells_find_nearly_every_neighbor():
    X = gallery.sheet(5000, noise=0.05)
    squared, found = cell_search(X, 13, 1e12, np.random.default_rng(0), Runner())
    exact = query_all(ProductIndex(X), X, 13, Runner())[1]
    assert (found[:, :, None] == exact[:, None]).any(axis=1).mean() > 0.99
    assert_allclose(squared, ((X[:, None] - X[found]) ** 2).sum(axis=2), atol=1e-4)


def test_cells_stand_back_on_data_without_structure():
    X = np.random.default_rng(0).normal(size=(3000, 100))
    assert cell_search(X, 13, 1e12, np.random.default_rng(0), Runner()) is None


def test_the_costs_decide_whether_the_search_is_approximate():
    index = ProductIndex(gallery.sheet(9000, 40, noise=0.3))
    always = SearchCosts(exact_rows=0, exact_work=0, shortlist=1e9)
    never = replace(always, exact_work=np.inf)
    rough, exact, usual = (
        nearest_lengths(index, 12, costs, np.random.default_rng(0), Runner())
        for costs in (always, never, SearchCosts())
    )
    assert (exact != usual).nnz == 0
    assert 0.985 < rough.sign().multiply(exact.sign()).nnz / exact.nnz < 1


def test_cells_find_the_documented_share_where_a_part_is_noisy():
    noisy = 0.1 * np.random.default_rng(0).normal(size=(1200, 24)) + 3
    X = np.vstack([noisy, gallery.sheet(12_000)])
    found = cell_search(X, 13, 1e10, np.random.default_rng(0), Runner())[1][:, 1:]
    exact = query_all(ProductIndex(X), X, 13, Runner())[1][:, 1:]
    is_found = (found[:, :, None] == exact[:, None]).any(axis=1)
    assert is_found.mean() > 0.993
    assert is_found[:1200].mean() > 0.95


def test_the_number_of_threads_changes_no_neighbor():
    X = gallery.sheet(5000, noise=0.05)
    one, three = (cell_search(X, 13, 1e12, np.random.default_rng(0), Runner(n))[1] for n in (1, 3))
    np.testing.assert_array_equal(one, three)
