import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kernel_eigenmaps import KernelEigenmap, KernelSpectralClustering, LaplacianEigenmap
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
