from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelTSNE,
    LaplacianEigenmap,
    neighbor_graph,
)
from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._graph import build, edges
from kernel_eigenmaps._search import (
    Cells,
    ProductIndex,
    SearchCosts,
    nearest_lengths,
    neighbors,
    query_all,
)
from kernel_eigenmaps._search import cells as cells_module
from kernel_eigenmaps._search.cells import cell_search
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

ALWAYS = SearchCosts(exact_rows=0, exact_work=0, member=1e-3, tree=1e6)


def search(X, n_jobs=None, most_compared=np.inf):
    rng = np.random.default_rng(0)
    return cell_search(ProductIndex(X), 13, None, most_compared, rng, Runner(n_jobs))


def are_found(X, found):
    exact = query_all(ProductIndex(X), X, 13, Runner())[1][:, 1:]
    return (found[:, :, None] == exact[:, None]).any(axis=1)


def test_cells_find_nearly_every_neighbor_and_measure_it_exactly():
    X = gallery.sheet(5000, noise=0.05)
    squared, found = search(X)
    assert are_found(X, found).mean() > 0.98
    assert_allclose(squared, ((X[:, None] - X[found]) ** 2).sum(axis=2), rtol=1e-12)
    assert (np.diff(squared) >= 0).all()
    assert (np.diff(np.sort(found)) > 0).all()


def test_the_neighbors_of_neighbors_find_what_the_cells_have_missed(monkeypatch):
    monkeypatch.setattr(cells_module, "_CHEAP_MEMBERS", 0)  # as among very many rows
    monkeypatch.setattr(cells_module, "_LEAST_RECALL", 0)
    X = gallery.sheet(9000, 40, noise=0.3)
    with_passes = are_found(X, search(X)[1]).mean()
    monkeypatch.setattr(cells_module, "_MOST_PASSES", 0)
    assert 1 - with_passes < (1 - are_found(X, search(X)[1]).mean()) / 2


def test_cells_stand_back_on_data_without_structure():
    X = np.random.default_rng(0).normal(size=(3000, 100))
    assert search(X, most_compared=600) is None


def test_the_costs_decide_whether_the_search_is_approximate():
    index = ProductIndex(gallery.sheet(9000, 40, noise=0.3))
    rough, exact, usual = (
        nearest_lengths(index, 12, costs, np.random.default_rng(0), Runner())
        for costs in (ALWAYS, replace(ALWAYS, exact_work=np.inf), SearchCosts())
    )
    assert (exact != usual).nnz == 0
    assert 0.95 < rough.sign().multiply(exact.sign()).nnz / exact.nnz < 1


def test_rows_in_a_noisy_part_get_neighbors_nearly_as_near_as_the_true_ones():
    noisy = 0.1 * np.random.default_rng(0).normal(size=(1200, 24)) + 3
    X = np.vstack([noisy, gallery.sheet(12_000)])
    squared, found = search(X)
    exact = query_all(ProductIndex(X), X[:1200], 13, Runner())[0]
    assert are_found(X, found).mean() > 0.97
    assert np.sqrt(squared[:1200, 1:] / exact[:, 1:]).mean() < 1.02


def test_outliers_get_full_lists_of_near_rows():
    X = gallery.sheet(6000, noise=0.05)
    X[:30] += 1000 * np.random.default_rng(0).normal(size=X[:30].shape)
    squared, found = search(X)
    exact = query_all(ProductIndex(X), X, 13, Runner())[0]
    assert are_found(X, found)[30:].mean() > 0.98
    assert_allclose(np.sqrt(squared[:30]), np.sqrt(exact[:30]), rtol=0.05)


def test_a_crowd_of_near_copies_is_dealt_into_pieces_that_stay_joined(monkeypatch):
    monkeypatch.setattr(cells_module, "_LEAST_CROWD", 64)
    X = gallery.sheet(8000, noise=0.05)
    X[:4000] = X[0] + 1e-7 * np.random.default_rng(0).normal(size=X[:4000].shape)
    centers = ProductIndex(X[3999:4400])  # of which one has the whole crowd

    def nearest(chosen, m):
        return query_all(centers, X, m, Runner(), chosen)[1]

    cells = Cells(401, np.zeros((len(X), 0), np.int32), nearest)
    assert cells_module._pieces_of(nearest(np.arange(8000), 4), 401)[1][0] > 10
    found = cell_search(ProductIndex(X), 13, cells, np.inf, np.random.default_rng(0), Runner())[1]
    assert (found[:4000] < 4000).all()
    edges = csr_array((np.ones(52_000), found[:4000].ravel(), np.arange(0, 52_001, 13)))
    assert connected_components(edges, directed=False)[0] == 1


def test_the_number_of_threads_changes_no_neighbor():
    X = gallery.sheet(5000, noise=0.05)
    assert_array_equal(search(X, 1)[1], search(X, 3)[1])


@pytest.fixture
def searches(monkeypatch):
    """Makes every dense search approximate, and lists the cells that each was given."""
    given = []

    def recorded(index, k, cells, *others):
        given.append(cells)
        return cell_search(index, k, cells, *others)

    monkeypatch.setattr(neighbors, "cell_search", recorded)
    for module in (build, edges):
        monkeypatch.setattr(module, "SearchCosts", lambda: ALWAYS)
    return given


@pytest.mark.parametrize(
    ("estimator", "method"),
    [
        (KernelEigenmap(), "fit"),
        (KernelEigenmap(polish=False), "fit"),
        (KernelEigenmap(), "partial_fit"),
        (KernelTSNE(), "fit"),
    ],
)
def test_the_kernels_are_the_cells(searches, estimator, method):
    model = getattr(estimator.set_params(random_state=0), method)(gallery.sheet(3000, noise=0.05))
    assert [len(model.centers_)] == [cells.count for cells in searches]


def test_without_kernels_the_search_places_centres(searches):
    X = gallery.sheet(3000, noise=0.05)
    rough = LaplacianEigenmap(random_state=0).fit_transform(X)
    neighbor_graph(X)
    assert searches == [None, None]
    exact = LaplacianEigenmap(neighbor_search="exact").fit_transform(X)
    assert len(searches) == 2
    assert embedding_error(rough, exact) < 0.03
