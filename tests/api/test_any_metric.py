"""Metrics other than the Euclidean and the cosine."""

import copy
import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score, pairwise_distances
from sklearn.neighbors import VALID_METRICS

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    load,
    neighbor_graph,
)
from kernel_eigenmaps._core.metric import BOOLEAN_NAMES
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

pytestmark = pytest.mark.filterwarnings("ignore:The map is far")
NAMES = sorted({*VALID_METRICS["brute"]} - {"euclidean", "cosine", "precomputed"})
DIGITS = np.random.default_rng(0).permutation(load_digits().data)


def taxicab(a, b, scale=1.0):
    return scale * np.abs(a - b).sum()


def rows_for(metric, n_rows=130):
    rng = np.random.default_rng(0)
    if metric in (*BOOLEAN_NAMES, "hamming"):
        return rng.uniform(size=(n_rows, 40)) < 0.4
    X = rng.uniform(0.1, 1, (n_rows, 2 if metric == "haversine" else 5))
    if metric == "nan_euclidean":
        X[::3, 1] = np.nan
    return X


def slow_graph(table, k):
    table = np.array(table)
    np.fill_diagonal(table, np.inf)
    nearest = np.argsort(table, axis=1, kind="stable")[:, :k]
    chosen = np.zeros(table.shape, bool)
    np.put_along_axis(chosen, nearest, True, axis=1)
    weights = (chosen | chosen.T) / np.maximum(table, 0.1 * np.median(table[chosen]))
    return weights / weights.max()


@pytest.mark.parametrize("metric", NAMES)
def test_every_name_gives_the_graph_of_its_distances_and_a_map_that_saves(metric, tmp_path):
    X, new = np.split(rows_for(metric), [120])
    expected = slow_graph(pairwise_distances(X, metric=metric), 12)
    found = neighbor_graph(X, metric=metric).toarray()
    if metric == "russellrao":  # it has so few values that its ties are drawn at random
        assert_allclose(found.max(axis=1), expected.max(axis=1))
    else:
        assert_allclose(found, expected, atol=1e-7)
    for kind in (KernelEigenmap, LaplacianEigenmap):
        model = kind(metric=metric, random_state=0).fit(X)
        if metric != "russellrao":  # under it, a row is not at distance zero from itself
            assert_allclose(model.transform(X), model.embedding_, atol=1e-5)
        model.save(tmp_path / "model.npz")
        one_by_one = [load(tmp_path / "model.npz").transform(row[None])[0] for row in new[:3]]
        assert_allclose(one_by_one, model.transform(new)[:3], atol=1e-9)


@pytest.mark.parametrize(
    ("metric", "params"),
    [
        ("manhattan", {}),
        ("chebyshev", {}),
        ("haversine", {}),
        ("minkowski", {"p": 3}),
        ("minkowski", {}),
    ],
)
def test_the_trees_agree_with_all_the_distances(metric, params):
    X = rows_for(metric, 700)
    table = pairwise_distances(X, metric=metric, **params)
    for edges in ({}, {"radius": np.quantile(table, 0.1)}):
        searched = neighbor_graph(X, metric=metric, metric_params=params, **edges)
        assert abs(searched - neighbor_graph(table, metric="precomputed", **edges)).max() < 1e-9


@pytest.mark.parametrize("metric", ["manhattan", "correlation", "jaccard"])
def test_unseen_rows_land_about_as_near_to_a_refit_as_nystroms_do(metric):
    X = DIGITS > 7 if metric == "jaccard" else DIGITS
    refit = LaplacianEigenmap(10, metric=metric).fit_transform(X)[1400:]
    nystrom, model = (
        kind(10, metric=metric, random_state=0).fit(X[:1400])
        for kind in (LaplacianEigenmap, KernelEigenmap)
    )
    error, least = (embedding_error(m.transform(X[1400:]), refit) for m in (model, nystrom))
    assert error < 1.25 * least + 0.02
    assert cdist(model.centers_, X[:1400], "chebyshev").min(axis=1).max() == 0
    assert np.mean(model.novelty(X[1400:]) > 1) < 0.04
    assert (model.novelty(np.random.default_rng(0).permuted(X[1400:], axis=1)) > 1).mean() > 0.3
    assert model.score(X[1400:]) > KernelEigenmap(
        10, metric=metric, n_kernels=15, random_state=0
    ).fit(X).score(X[1400:])


def test_a_function_is_its_name_and_is_saved_by_pickle_alone(tmp_path):
    X = rows_for("manhattan", 80)
    named = KernelEigenmap(metric="manhattan", random_state=0).fit(X)
    model = KernelEigenmap(metric=taxicab, metric_params={"scale": 4}, random_state=0).fit(X)
    assert model.bandwidth_ == pytest.approx(4 * named.bandwidth_)
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert_allclose(twin.transform(X + 0.01), named.transform(X + 0.01), atol=1e-7)
    with pytest.raises(TypeError, match=r"metric is a function.*joblib"):
        model.save(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


def test_what_needs_directions_is_refused():
    X = rows_for("manhattan")
    model = KernelEigenmap(metric="manhattan", random_state=0).fit(X)
    with pytest.raises(ValueError, match=r"derivative.*manhattan"):
        model.jacobian(X)
    with pytest.raises(ValueError, match=r"local_dim=1.*manhattan"):
        KernelEigenmap(metric="manhattan", local_dim=1).fit(X)
    assert_array_equal(model.inverse_transform(model.transform(model.centers_)), model.centers_)


@pytest.mark.parametrize("metric", ["manhattan", "jaccard"])
@pytest.mark.parametrize("kind", [KernelEigenmap, LaplacianEigenmap])
def test_sparse_rows_and_copies_change_nothing(kind, metric):
    X = rows_for("jaccard") * 1.0
    expected = kind(metric=metric, random_state=0).fit(X[:120]).transform(X[120:])
    model = kind(metric=metric, random_state=0).fit(sparse.csr_array(np.vstack([X[:120], X[:50]])))
    for form in (np.array, sparse.csr_matrix):
        assert_allclose(model.transform(form(X[120:])), expected, atol=1e-8)


def test_batches_and_dask_keep_the_scales_of_the_first_rows():
    X = gallery.sheet(900, 3)
    model = KernelEigenmap(metric="seuclidean", random_state=0).partial_fit(X[:500])
    model.partial_fit(X[500:])
    exact = LaplacianEigenmap(metric="seuclidean").fit_transform(X)
    assert embedding_error(model.transform(X), exact) < 0.3
    assert_allclose(model.transform(da.from_array(X, (200, 3))).compute(), model.transform(X))


@pytest.mark.parametrize("metric", ["manhattan", "canberra"])
def test_components_are_bridged_and_clustered(metric):
    X, truth = gallery.islands(3, 60)
    X = X - X.min() + 100
    with pytest.warns(UserWarning, match="bridged by short edges"):
        assert LaplacianEigenmap(metric=metric).fit(X).eigenvalues_.min() > 0
    model = KernelSpectralClustering(3, metric=metric, random_state=0).fit(X)
    assert adjusted_rand_score(truth, model.predict(X + 0.01)) == 1


def test_a_projection_takes_only_its_edges_from_the_metric():
    X = rows_for("chebyshev")
    model = LocalityPreservingProjection(metric="chebyshev").fit(X)
    given = LocalityPreservingProjection().fit(X, graph=neighbor_graph(X, metric="chebyshev"))
    assert_allclose(model.transform(X), given.transform(X), atol=1e-8)


@pytest.mark.parametrize(
    ("parameters", "row", "complaint"),
    [
        ({"metric": "manhatan"}, 0.5, "metric must be"),
        ({"metric": "haversine"}, 0.5, "haversine' cannot measure rows of 5 features"),
        ({"metric": "manhattan", "metric_params": {"q": 1}}, 0.5, "takes no 'q'"),
        ({"metric": "manhattan", "metric_params": {"p": 1}}, 0.5, "cannot measure"),
        ({"metric_params": {"p": 1}}, 0.5, "'euclidean' takes no 'p'"),
        ({"metric": "correlation"}, 0.5, "Row 7 of X is constant"),
        ({"metric": "nan_euclidean"}, np.nan, "Row 7 of X is all NaN"),
        ({"metric": "nan_euclidean"}, np.inf, "infinity, first at row 7"),
        ({"metric": "manhattan"}, np.nan, "NaN .* row 7"),
        ({"metric": lambda a, b: np.nan}, 0.5, "no finite distance"),
        ({"metric": lambda a, b: a[0] - b[0]}, 0.5, "negative distance"),
    ],
)
def test_what_cannot_be_measured_is_named(parameters, row, complaint):
    X = rows_for("manhattan", 40)
    X[7] = row
    with pytest.raises(ValueError, match=complaint):
        KernelEigenmap(**parameters).fit(X)


def test_degrees_are_refused_and_counts_as_bits_are_warned_of():
    X = np.random.default_rng(0).integers(0, 50, (40, 2))
    with pytest.raises(ValueError, match="radians"):
        neighbor_graph(X, metric="haversine")
    with pytest.warns(UserWarning, match="X != 0"):
        neighbor_graph(X, metric="jaccard", on_disconnected="keep")


@pytest.mark.parametrize("inverse", [np.eye(4), np.ones(5), np.full((5, 5), np.nan)])
def test_an_array_keyword_must_suit_the_rows(inverse):
    with pytest.raises(ValueError, match=r"'VI'.*shape \(5, 5\)"):
        KernelEigenmap(metric="mahalanobis", metric_params={"VI": inverse}).fit(rows_for("l1"))
