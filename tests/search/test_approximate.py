import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from kernel_eigenmaps import KernelEigenmap, KernelTSNE, LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._graph import build
from kernel_eigenmaps._search import approximate, own, shortfall
from kernel_eigenmaps._search.approximate import EFFORTS, approximate_neighbors
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

NOISY_SHEET = gallery.sheet(9000, 40, noise=0.4)


def search(X, k=13, effort=0, n_jobs=None):
    return approximate_neighbors(X, k, EFFORTS[effort], np.random.default_rng(0), Runner(n_jobs))


def recall(X, found, n_rows=1000):
    """Of the first rows."""
    true = NearestNeighbors(n_neighbors=found.shape[1]).fit(X).kneighbors(X[:n_rows])[1][:, 1:]
    return (found[:n_rows, :, None] == true[:, None]).any(axis=1).mean()


@pytest.mark.parametrize("k", [2, 13, 121])
def test_it_finds_nearly_every_neighbor_and_measures_it_exactly(k):
    X, (squared, found) = NOISY_SHEET, search(NOISY_SHEET, k)
    assert recall(X, found) > 0.97
    assert_allclose(squared[:99], ((X[:99, None] - X[found[:99]]) ** 2).sum(axis=2), rtol=1e-12)
    assert (np.diff(squared) >= 0).all()
    assert (np.diff(np.sort(found)) > 0).all()


def test_each_step_and_each_effort_finds_more(monkeypatch):
    monkeypatch.setattr(shortfall, "_MOST_MISSED", 1)
    quick, thorough = (1 - recall(NOISY_SHEET, search(NOISY_SHEET, effort=e)[1]) for e in (0, 1))
    monkeypatch.setattr(approximate.loops, "visit_neighbors", lambda *arguments: None)
    by_cells_alone = 1 - recall(NOISY_SHEET, search(NOISY_SHEET)[1])
    assert thorough < quick / 3
    assert 0 < quick < 0.7 * by_cells_alone


@pytest.mark.parametrize("part", ["tight", "noisy group", "noisy rows", "small tight groups"])
def test_a_part_that_is_hard_to_search_keeps_its_neighbors_too(part):
    rng, X = np.random.default_rng(0), gallery.sheet(12_000, 40)
    noise = rng.normal(size=X.shape)
    if part == "tight":
        X[:6000] = 1e-4 * noise[:6000]
    elif part == "noisy group":
        X[:1200] = 3 + 0.1 * noise[:1200]
    elif part == "noisy rows":
        X[:1200] += noise[:1200]
    else:
        X[:1200] = X[:1200:40].repeat(40, axis=0) + 1e-5 * noise[:1200]
    assert recall(X, search(X)[1]) > 0.95


def topics(n_rows):
    """Unit vectors like those of short texts: each mixes a few words, of which most are rare."""
    rng = np.random.default_rng(0)
    words = rng.normal(size=(3000, 50)) * np.arange(1, 51) ** -0.3
    X = words[(3000 ** rng.random((n_rows, 8))).astype(int)].sum(axis=1)
    return normalize(X).astype("f4")


def least_recall_of_a_tenth(X, squared):
    """Of the first rows, by how far their neighbours lie."""
    true = NearestNeighbors(n_neighbors=13).fit(X).kneighbors(X[:3000])[0][:, -1:] ** 2
    found = (squared[:3000, 1:] <= 1.0001 * true).mean(axis=1)
    return found[np.argsort(true[:, 0])].reshape(10, -1).mean(axis=1).min()


def test_a_part_that_stops_too_soon_is_searched_again(monkeypatch):
    X = topics(24_000)
    checked = least_recall_of_a_tenth(X, search(X)[0])
    monkeypatch.setattr(shortfall, "_MOST_MISSED", 1)
    assert least_recall_of_a_tenth(X, search(X)[0]) < 0.94 < 0.955 < checked


def test_data_without_structure_is_searched_in_full():
    X = np.random.default_rng(0).normal(size=(6000, 100))
    assert recall(X, search(X)[1]) > 0.97


def test_outliers_get_full_lists_of_near_rows():
    X = gallery.sheet(6000, noise=0.05)
    X[:30] += 1000 * np.random.default_rng(0).normal(size=X[:30].shape)
    exact = NearestNeighbors(n_neighbors=13).fit(X).kneighbors(X[:30])[0]
    squared, found = search(X)
    assert recall(X, found) > 0.97
    assert_allclose(np.sqrt(squared[:30, 1:]), exact[:, 1:], rtol=0.05)


def test_a_crowd_of_near_copies_is_not_searched_in_full_and_stays_joined(spy_on):
    X, rounds = gallery.sheet(12_000, noise=0.05), spy_on(approximate._Rounds, "_visit")
    X[:6000] = X[0] + 1e-8 * np.random.default_rng(0).normal(size=X[:6000].shape)
    found = search(X)[1][:6000]
    assert all(arguments[1].min() >= 6000 for arguments, _ in rounds[1:])
    edges = csr_array((np.ones(found.size), found.ravel(), np.arange(0, found.size + 1, 13)))
    assert edges.shape == (6000, 6000)
    assert connected_components(edges, directed=False)[0] == 1


def test_the_number_of_threads_changes_no_neighbor():
    assert_array_equal(search(NOISY_SHEET, n_jobs=1)[1], search(NOISY_SHEET, n_jobs=3)[1])


def test_only_a_slow_search_that_may_be_approximate_is(spy_on):
    searches, X = spy_on(own, "approximate_neighbors"), gallery.sheet(8000, 1000, noise=0.3)
    neighbor_graph(X[:6000], on_disconnected="keep")
    neighbor_graph(gallery.sheet(8000))
    exact = neighbor_graph(X, neighbor_search="exact")
    assert not searches
    assert neighbor_graph(X, random_state=0).sign().multiply(exact.sign()).nnz > 0.99 * exact.nnz
    assert len(searches) == 1


@pytest.fixture
def efforts(monkeypatch, spy_on):
    """Makes every dense search approximate, and quick at first. Call it for the efforts so far."""
    monkeypatch.setattr(own, "_cycles", lambda index, k: (np.inf, np.inf, 0))
    monkeypatch.setattr(own, "_EXACT_ROWS", 0)
    monkeypatch.setattr(build, "_THOROUGH_ROWS", 0)
    searches = spy_on(own, "approximate_neighbors")
    return lambda: [EFFORTS.index(arguments[2]) for arguments, _ in searches]


def ring():
    """Its two lowest eigenvalues tie, and the third is four times as large."""
    angles = np.linspace(0, 2 * np.pi, 3000, endpoint=False)[:, None]
    return np.hstack([np.sin(angles), np.cos(angles), np.sin(2 * angles) / 99, 0 * angles])


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (LaplacianEigenmap(1), [0, 1, 2]),
        (LaplacianEigenmap(2), [0]),
        (KernelEigenmap(1), [0, 1]),
        (KernelEigenmap(1, polish=True), [0, 1, 2]),
        (KernelEigenmap(2), [0]),
        (KernelTSNE(1), [0]),
    ],
    ids=str,
)
def test_the_graph_is_completed_only_where_the_last_eigenvalue_nearly_ties(
    efforts, model, expected
):
    model.set_params(random_state=0).fit(ring())
    assert efforts() == expected


def test_the_approximate_eigenmap_is_nearly_the_exact_one(efforts):
    rough = LaplacianEigenmap(random_state=0).fit_transform(NOISY_SHEET)
    exact = LaplacianEigenmap(neighbor_search="exact").fit_transform(NOISY_SHEET)
    assert efforts() == [0]
    assert embedding_error(rough, exact) < 0.04
