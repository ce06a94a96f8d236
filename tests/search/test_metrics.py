"""The quick searches under other metrics, against scikit-learn's table of all the distances."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import pairwise_distances
from sklearn.metrics.pairwise import rbf_kernel

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, backend, load, neighbor_graph
from kernel_eigenmaps._core.metric import Metric
from kernel_eigenmaps._search import MetricIndex, make_index
from tests import gallery

BITS = ["jaccard", "dice", "hamming"]
EUCLIDEAN = ["l2", "sqeuclidean", "minkowski", "seuclidean", "mahalanobis", "correlation"]
pytestmark = pytest.mark.filterwarnings("ignore:The (map is far|graph is disconnected)")


def rows_for(name, n_rows, width):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 3)) @ rng.normal(size=(3, width)) + rng.normal(size=width)
    X += 0.3 * rng.normal(size=X.shape)
    if name == "haversine":
        return np.arctan(X[:, :2]) * [1, 2]
    return np.quantile(X, 0.9) < X if name in BITS else X * (rng.random(X.shape) < 0.9)


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", [*BITS, *EUCLIDEAN, "haversine", "manhattan", "chebyshev"])
@pytest.mark.parametrize("width", [7, 40, 300])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_every_search_gives_the_nearest_of_all_the_distances(name, width, form):
    points, queries = np.split(rows_for(name, 630, width), [600])
    metric = Metric(name).fitted_to(form(points))
    expected = np.nan_to_num(pairwise_distances(queries, points, metric=name, **metric.params))
    index = make_index(metric.points_of(form(points)), metric)
    stays_a_table = name in ("manhattan", "chebyshev") and (
        backend() == "numpy" or form is not np.asarray
    )
    assert stays_a_table or type(index) is not MetricIndex
    for asked, search in ((queries, index), (sparse.csr_array(queries), copy.deepcopy(index))):
        squared, found = search.query(asked, 9)
        assert_allclose(np.sqrt(squared), np.sort(expected, axis=1)[:, :9], rtol=1e-7)
        assert_allclose(np.sqrt(squared), np.take_along_axis(expected, found, 1), rtol=1e-7)
        assert_allclose(search.table(asked), expected, atol=1e-9)


@pytest.mark.parametrize("name", ["jaccard", "correlation", "haversine", "manhattan"])
def test_rows_that_are_put_in_order_keep_their_graph(name):
    X = rows_for(name, 2300, 600 if name == "jaccard" else 20)
    table = pairwise_distances(X, metric=name)
    found = neighbor_graph(X, metric=name, on_disconnected="keep")
    expected = neighbor_graph(table, metric="precomputed", on_disconnected="keep")
    assert abs(found - expected).max() < 1e-6
    model = KernelEigenmap(metric=name, random_state=0).fit(X)
    assert_allclose(pickle.loads(pickle.dumps(model)).transform(X), model.embedding_, atol=1e-6)


@pytest.mark.parametrize("name", BITS)
def test_few_bits_are_saved_sparse(name, tmp_path):
    X = rows_for(name, 400, 900)
    model = KernelEigenmap(metric=name, random_state=0).fit(X)
    model.save(tmp_path / "model.npz")
    assert_array_equal(load(tmp_path / "model.npz").transform(X), model.transform(X))
    assert model.centers_.dtype == (np.float32 if name == "hamming" else bool)


def test_to_hamming_a_two_is_no_bit():
    points = rows_for("hamming", 100, 30)
    expected = pairwise_distances(2.0 * points[:5], points, metric="hamming")
    squared = make_index(points, Metric("hamming")).query(2.0 * points[:5], 3)[0]
    assert_allclose(np.sqrt(squared), np.sort(expected)[:, :3])


def test_a_matrix_that_is_no_inverse_covariance_is_left_to_the_table():
    metric = Metric("mahalanobis", {"VI": np.array([[1.0, 2], [2, 1]])})
    assert type(make_index(np.eye(2), metric)) is MetricIndex


@pytest.mark.parametrize("name", [*BITS, "correlation", "l2", "seuclidean", "chebyshev"])
@pytest.mark.parametrize("kind", [KernelEigenmap, LaplacianEigenmap])
def test_sparse_rows_stay_sparse(kind, name):
    X = gallery.documents(800, 50_000, 200)[0].sign()  # 320 MB if dense, or 40 as booleans
    model = kind(metric=name, random_state=0, n_jobs=1)
    assert peak_megabytes(lambda: model.fit(X).transform(X[:20])) < 35


@pytest.mark.parametrize("name", ["canberra", "yule", "nan_euclidean"])
def test_a_rare_metric_reads_sparse_rows_in_tiles(name):
    X = gallery.documents(70, 10_000, 400)[0].sign()
    expected = neighbor_graph(X.toarray(), metric=name)
    assert abs(neighbor_graph(X, metric=name) - expected).max() < 1e-12


def test_dense_similarities_take_under_three_times_their_size():
    X = rbf_kernel(gallery.roll(1200), gamma=1)
    model = LaplacianEigenmap(3, metric="affinity")
    assert peak_megabytes(lambda: model.fit(X)) < 3 * X.nbytes / 1e6
    np.fill_diagonal(X, 0)
    roots = np.sqrt(X.sum(axis=1))
    expected = 1 - np.linalg.eigvalsh(X / roots / roots[:, None])[::-1]
    assert_allclose(model.eigenvalues_, expected[1:4], rtol=1e-6)
    assert_allclose(model.affinity_matrix_.toarray(), X)
