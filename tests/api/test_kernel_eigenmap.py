import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits, make_swiss_roll

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps.metrics import distortion, embedding_error
from tests import gallery


def held_out_error(model, X):
    X = X[np.random.default_rng(0).permutation(len(X))]
    split = int(0.8 * len(X))
    refit = LaplacianEigenmap().fit_transform(X)
    return embedding_error(model.fit(X[:split]).transform(X[split:]), refit[split:])


def test_new_digits_land_near_where_a_refit_puts_them():
    assert held_out_error(KernelEigenmap(random_state=0), load_digits().data) < 0.2


def test_new_roll_points_land_near_where_a_refit_puts_them():
    X = make_swiss_roll(20_000, noise=0.05, random_state=0)[0]
    assert held_out_error(KernelEigenmap(random_state=0), X) < 0.02


@pytest.mark.parametrize("make", [gallery.roll, gallery.sheet])
@pytest.mark.parametrize(
    "settings", [{}, {"local_dim": 2}, {"n_active": 3, "local_dim": 0}, {"polish": False}], ids=str
)
def test_the_map_is_continuous_across_many_kernels(make, settings):
    X = make()
    model = KernelEigenmap(random_state=0, **settings).fit(X)
    start, end = X[0], X[np.linalg.norm(X - X[0], axis=1).argmax()]
    path = np.linspace(start, end, 501)
    assert len({tuple(np.flatnonzero(row)) for row in model.basis(path).toarray()}) > 10
    # Zoom in on each of the largest steps: a jump would keep its size.
    steps = np.abs(np.diff(model.transform(path), axis=0)).max(axis=1)
    for at in np.argsort(steps)[-10:]:
        finer = model.transform(np.linspace(path[at], path[at + 1], 1001))
        assert np.abs(np.diff(finer, axis=0)).max() < steps[at] / 30


def test_the_model_holds_no_rows_graph_or_small_matrix():
    def size(n):
        model = KernelEigenmap(n_kernels=100, random_state=0).fit(gallery.sheet(n))
        return len(pickle.dumps(model)) - model.embedding_.nbytes

    assert abs(size(3000) - size(600)) < 100
    assert size(600) < 8 * 100 * 100


def test_score_is_minus_the_distortion_on_the_datas_own_graph():
    X, new = gallery.roll(2000), gallery.roll(2000, seed=1)
    model = KernelEigenmap(n_neighbors=9, random_state=0).fit(X)
    assert_allclose(model.score(new), -distortion(model.transform(new), neighbor_graph(new, 9)))
    assert model.score(new) > KernelEigenmap(n_kernels=3, n_neighbors=9, random_state=0).fit(
        X
    ).score(new)


def test_kept_components_give_zeros():
    X, _ = gallery.islands(3, 700)
    values = KernelEigenmap(3, on_disconnected="keep", random_state=0).fit(X).eigenvalues_
    assert_allclose(values[:2], 0, atol=1e-10)
    assert values[2] > 1e-3


@pytest.mark.parametrize("X", [[[189.0], [1.5], [1.5]], [[0.0, 1], [3, 0], [7, 9]]])
def test_a_tiny_graph_gets_its_own_modes_and_not_the_ridges(X):
    model = KernelEigenmap(1, polish=False, random_state=0).fit(X)
    assert model.eigenvalues_[0] > 1.001
    assert_allclose(model.transform(X), model.embedding_, atol=1e-9)
    assert embedding_error(model.embedding_, LaplacianEigenmap(1).fit_transform(X)) < 0.01
