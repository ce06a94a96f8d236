import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.cluster import SpectralClustering
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_digits, make_circles, make_moons
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    LaplacianEigenmap,
    neighbor_graph,
)
from tests import gallery


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n", [400, 2000])
@pytest.mark.parametrize("make", [make_moons, lambda n, **k: make_circles(n, factor=0.5, **k)])
def test_moons_and_rings_are_separated_on_unseen_points(make, n, seed):
    X, _ = make(n, noise=0.05, random_state=seed)
    new, truth = make(1000, noise=0.05, random_state=seed + 10)
    model = KernelSpectralClustering(2, random_state=seed).fit(X)
    assert adjusted_rand_score(truth, model.predict(new)) > 0.98
    assert_array_equal(model.predict(X), model.labels_)


def test_components_become_clusters_without_a_warning():
    X, truth = gallery.islands(8, 60)
    model = KernelSpectralClustering(random_state=0)
    assert adjusted_rand_score(truth, model.fit_predict(X)) == 1
    assert len(model.eigenmap_.centers_) >= 16


def test_a_given_eigenmap_is_cloned_and_the_outer_seed_wins():
    given = KernelEigenmap(3, random_state=5)
    inner = KernelSpectralClustering(4, eigenmap=given).fit(gallery.roll())
    outer = KernelSpectralClustering(4, eigenmap=given, random_state=1).fit(gallery.roll())
    assert not hasattr(given, "embedding_")
    assert [given.random_state, inner.eigenmap_.random_state, outer.eigenmap_.random_state] == [
        5,
        5,
        1,
    ]


def test_the_exact_eigenmap_can_stand_in():
    X, truth = gallery.islands(3)
    model = KernelSpectralClustering(
        3, eigenmap=LaplacianEigenmap(on_disconnected="keep"), random_state=0
    )
    assert adjusted_rand_score(truth, model.fit(X).predict(X + 0.1)) == 1


@pytest.mark.parametrize("bad", [{"n_clusters": 0}, {"eigenmap": "exact"}, {"n_clusters": 99}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))}"):
        KernelSpectralClustering(**bad).fit(np.eye(20))


def blobs_and_strays(seed, n_features):
    rng = np.random.default_rng(seed)
    middles = np.zeros((4, n_features))
    middles[:, :2] = [[-10, 0], [10, 0], [-12, 25], [14, -25]]
    truth = np.repeat([0, 1, 0, 1], [500, 400, 15, 20])
    return np.repeat(middles, [500, 400, 15, 20], axis=0) + rng.normal(
        size=(935, n_features)
    ), truth


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("n_features", [2, 8])
@pytest.mark.parametrize("eigenmap", [None, LaplacianEigenmap(1, on_disconnected="keep")], ids=str)
def test_small_components_join_their_nearest_large_one(seed, n_features, eigenmap):
    X, truth = blobs_and_strays(seed, n_features)
    model = KernelSpectralClustering(2, eigenmap=eigenmap, random_state=seed).fit(X)
    assert adjusted_rand_score(truth, model.labels_) == 1
    assert_array_equal(model.predict(X), model.labels_)


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "eigenmap",
    [
        KernelEigenmap(3),
        KernelEigenmap(1, polish=False, on_disconnected="keep"),
        make_pipeline(StandardScaler(), LaplacianEigenmap(3, on_disconnected="keep")),
    ],
    ids=["bridged", "unpolished", "pipeline"],
)
def test_the_largest_components_get_the_clusters_under_any_eigenmap(seed, eigenmap):
    X, truth = blobs_and_strays(seed, 2)
    labels = KernelSpectralClustering(2, eigenmap=eigenmap, random_state=seed).fit_predict(X)
    assert adjusted_rand_score(truth[:900], labels[:900]) == 1


def test_too_few_coordinates_are_warned_of():
    with pytest.warns(UserWarning, match="2 coordinates.*n_clusters=6.*n_components=5"):
        KernelSpectralClustering(6, eigenmap=KernelEigenmap()).fit(gallery.roll())


def test_the_seed_and_the_column_names_reach_into_a_pipeline():
    frame = pd.DataFrame(gallery.sheet(600, 3), columns=list("xyz"))
    by_name = make_column_transformer((StandardScaler(), ["z", "x"]))
    model = KernelSpectralClustering(
        3, eigenmap=make_pipeline(by_name, KernelEigenmap()), random_state=0
    )
    first, second = (clone(model).fit(frame) for _ in range(2))
    assert_array_equal(first.cluster_centers_, second.cluster_centers_)
    assert_array_equal(first.predict(frame), first.labels_)
    assert model.eigenmap[-1].random_state is None
    assert list(KernelSpectralClustering(3).fit(frame).eigenmap_.feature_names_in_) == list("xyz")


@pytest.mark.parametrize("assign_labels", ["kmeans", "cluster_qr"])
def test_digits_are_clustered_and_unseen_ones_follow(assign_labels):
    X, digit = load_digits(return_X_y=True)
    model = KernelSpectralClustering(10, assign_labels=assign_labels, random_state=0).fit(X[::2])
    assert adjusted_rand_score(digit[1::2], model.predict(X[1::2])) > 0.65
    assert_array_equal(model.predict(X[::2]), model.labels_)
    means = [model.eigenmap_.embedding_[model.labels_ == k].mean(axis=0) for k in range(10)]
    np.testing.assert_allclose(model.cluster_centers_, means)


def test_cluster_qr_gives_scikit_learns_labels_on_the_same_graph():
    W = neighbor_graph(gallery.sheet(500, 3))
    theirs = SpectralClustering(
        6, affinity="precomputed", assign_labels="cluster_qr", random_state=0
    )
    ours = KernelSpectralClustering(6, metric="affinity", assign_labels="cluster_qr")
    assert adjusted_rand_score(theirs.fit_predict(W), ours.fit_predict(W)) == 1


def test_the_graph_and_run_parameters_reach_the_eigenmap():
    asked = {
        "n_components": 5,
        "n_neighbors": 9,
        "metric": "minkowski",
        "metric_params": {"p": 3},
        "n_jobs": 1,
    }
    model = KernelSpectralClustering(3, random_state=0, **asked).fit(gallery.roll())
    assert asked.items() <= model.eigenmap_.get_params().items()
    assert model.cluster_centers_.shape == (3, 5)
    beside = KernelSpectralClustering(3, eigenmap=KernelEigenmap(), n_jobs=1).fit(gallery.roll())
    assert beside.eigenmap_.n_jobs == 1


@pytest.mark.parametrize("given", [{"n_neighbors": 5}, {"metric": "cosine"}, {"n_components": 2}])
def test_graph_parameters_beside_an_eigenmap_are_refused(given):
    with pytest.raises(ValueError, match=f"its own graph.*{next(iter(given))}"):
        KernelSpectralClustering(3, eigenmap=KernelEigenmap(), **given).fit(gallery.roll())


@pytest.mark.parametrize(
    "eigenmap", [None, make_pipeline(PCA(), KernelEigenmap(1, on_disconnected="keep"))]
)
def test_a_given_graph_decides_the_clusters(eigenmap):
    X = np.random.default_rng(0).uniform(size=(600, 2)) * [1, 4]
    side = X[:, 0] > 0.5  # the long cut, which the neighbour graph would never choose
    W = neighbor_graph(X).toarray() * (side[:, None] == side)
    model = KernelSpectralClustering(2, eigenmap=eigenmap, random_state=0)
    assert adjusted_rand_score(side, model.fit_predict(X, graph=W)) > 0.85
    assert adjusted_rand_score(side, model.fit_predict(X)) < 0.1


def test_cluster_qr_refuses_what_it_cannot_read():
    qr = {"n_clusters": 4, "assign_labels": "cluster_qr"}
    with pytest.raises(ValueError, match="too few"):
        KernelSpectralClustering(n_components=2, **qr).fit(gallery.roll())
    with pytest.raises(ValueError, match="eigenvectors"):
        KernelSpectralClustering(eigenmap=PCA(3), **qr).fit(gallery.roll())


def test_the_automatic_weights_count_votes_only_where_clusters_have_room():
    def weights(X, **settings):
        return KernelSpectralClustering(2, **settings).fit(X).eigenmap_.weights

    assert weights(gallery.roll()) == "connectivity"
    assert weights(gallery.roll(), radius=np.inf) == "inverse"
    assert weights(gallery.roll(), weights="heat") == "heat"
    few = np.repeat([[1, 1], [2, 1], [1, 0], [4, 7], [3, 5], [3, 6]], 20, axis=0)
    labels = KernelSpectralClustering(2, random_state=0).fit_predict(few)
    assert adjusted_rand_score(labels, np.repeat([0, 1], 60)) == 1
