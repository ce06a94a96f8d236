import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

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
