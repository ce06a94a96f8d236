import numpy as np
from numpy.testing import assert_allclose

from kernel_eigenmaps import neighbor_graph
from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._search import (
    ProductIndex,
    neighbors,
    query_all,
)
from kernel_eigenmaps._search.cells import cell_search
from tests import gallery


def test_cells_find_nearly_every_neighbor():
    X = gallery.sheet(5000, noise=0.05)
    squared, found = cell_search(X, 13, 1e12, np.random.default_rng(0), Runner())
    exact = query_all(ProductIndex(X), X, 13, Runner())[1]
    assert (found[:, :, None] == exact[:, None]).any(axis=1).mean() > 0.98
    assert_allclose(squared, ((X[:, None] - X[found]) ** 2).sum(axis=2), atol=1e-4)


def test_cells_stand_back_on_data_without_structure():
    X = np.random.default_rng(0).normal(size=(3000, 100))
    assert cell_search(X, 13, 1e12, np.random.default_rng(0), Runner()) is None


def test_only_auto_may_approximate(monkeypatch):
    calls = []
    monkeypatch.setattr(neighbors, "_CELLS_ABOVE", 100)
    monkeypatch.setattr(neighbors, "_CELLS_WORK", 0)
    monkeypatch.setattr(neighbors, "cell_search", lambda *arguments: calls.append(arguments))
    monkeypatch.setattr(neighbors, "_CELLS_VISITED", 0)
    neighbor_graph(gallery.sheet(), neighbor_search="exact")
    assert not calls
    neighbor_graph(gallery.sheet())
    assert len(calls) == 1


def test_cells_find_the_neighbors_in_a_noisy_part_of_a_thin_sheet():
    noisy = 0.1 * np.random.default_rng(0).normal(size=(1200, 24)) + 3
    X = np.vstack([noisy, gallery.sheet(12_000)])
    found = cell_search(X, 13, 1e10, np.random.default_rng(0), Runner())[1][:1200]
    exact = query_all(ProductIndex(X), noisy, 13, Runner())[1]
    assert (found[:, :, None] == exact[:, None]).any(axis=1).mean() > 0.9


def test_the_number_of_threads_changes_no_neighbor():
    X = gallery.sheet(5000, noise=0.05)
    one, three = (cell_search(X, 13, 1e12, np.random.default_rng(0), Runner(n))[1] for n in (1, 3))
    np.testing.assert_array_equal(one, three)
