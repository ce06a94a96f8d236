import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import spearmanr
from sklearn.datasets import make_swiss_roll

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery, reference


def follows(coordinate, truth):
    return abs(spearmanr(coordinate, truth)[0])


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_independent_coordinates_follow_a_strips_length_and_width(seed, polish):
    strip = np.random.default_rng(seed).random((4000, 2)) * [2.5, 1]
    horseshoe = KernelEigenmap(random_state=0).fit_transform(strip)
    assert follows(horseshoe[:, 1], strip[:, 1]) < 0.2
    Y = KernelEigenmap(coordinates="independent", polish=polish, random_state=0).fit_transform(
        strip
    )
    assert min(follows(Y[:, 0], strip[:, 0]), follows(Y[:, 1], strip[:, 1])) > 0.9


def test_independent_coordinates_unroll_the_swiss_roll():
    X, t = make_swiss_roll(4000, noise=0.05, random_state=0)
    Y = KernelEigenmap(coordinates="independent", random_state=0).fit_transform(X)
    assert follows(Y[:, 0], t) > 0.99
    assert follows(Y[:, 1], X[:, 1]) > 0.7


def test_independent_coordinates_are_the_lowest_when_those_are_independent():
    lowest, chosen = (
        KernelEigenmap(coordinates=c, random_state=0).fit_transform(gallery.sheet())
        for c in ("lowest", "independent")
    )
    assert_allclose(chosen, lowest, atol=1e-8)


@pytest.mark.filterwarnings("ignore:The kernels are too narrow")
@pytest.mark.parametrize("normalize", [True, False])
def test_polish_is_the_least_squares_fit_of_the_exact_eigenvectors(normalize):
    X = gallery.roll(900)
    settings = {"normalize_kernels": normalize, "n_kernels": 25, "ridge": 0}
    model = KernelEigenmap(polish=True, random_state=0, **settings).fit(X)
    exact, W, Z = LaplacianEigenmap().fit(X), reference.graph(X), model.basis(X).toarray()
    Z /= Z[:, 3::4].sum(axis=1, keepdims=True)
    roots = np.sqrt(W.sum(axis=1))[:, None]
    fitted = Z @ np.linalg.lstsq(Z * roots, exact.embedding_ * roots, rcond=None)[0]
    assert_allclose(model.eigenvalues_, exact.eigenvalues_, rtol=1e-4)
    best, found = reference.standardized(fitted, W), model.transform(X)
    if normalize:
        assert_allclose(found, best, atol=5e-3)
    # Unnormalised kernels are so wide that many coefficients fit about equally well.
    misses = [
        np.linalg.norm(roots * (Y - exact.embedding_)) / np.linalg.norm(roots)
        for Y in (found, best)
    ]
    assert misses[0] < misses[1] + 0.02


@pytest.mark.parametrize("polish", ["auto", True, False])
@pytest.mark.parametrize("n_kernels", [20, 100])
def test_residuals_are_the_share_outside_the_lowest_eigenvectors(polish, n_kernels):
    X = gallery.roll()
    model = KernelEigenmap(n_kernels=n_kernels, local_dim=0, polish=polish, random_state=0).fit(X)
    W = reference.graph(X)
    roots = np.sqrt(W.sum(axis=1))[:, None]
    Y, span = roots * model.embedding_, roots * np.c_[np.ones(600), reference.eigenmap(W, 2)[1]]
    outside = Y - span @ np.linalg.lstsq(span, Y, rcond=None)[0]
    expected = np.linalg.norm(outside, axis=0) / np.linalg.norm(Y, axis=0)
    assert_allclose(model.residuals_, expected, atol=2e-3)


@pytest.mark.filterwarnings("ignore:The map is far")
def test_residuals_fall_with_the_error_and_vanish_for_a_full_basis():
    X = gallery.roll(1500)
    exact = LaplacianEigenmap().fit_transform(X)
    models = [
        KernelEigenmap(n_kernels=k, local_dim=0, polish=False, random_state=0).fit(X)
        for k in (20, 200, 1500)
    ]
    errors = [embedding_error(model.embedding_, exact) for model in models]
    residuals = [model.residuals_.max() for model in models]
    assert errors == sorted(errors, reverse=True)
    assert residuals == sorted(residuals, reverse=True)
    assert residuals[-1] < 1e-3


def test_a_smooth_but_wrong_map_is_warned_of_and_the_default_cures_it():
    X = make_swiss_roll(3000, random_state=0)[0]
    settings = {"n_kernels": 25, "local_dim": 0, "n_active": 12, "random_state": 0}
    with pytest.warns(UserWarning, match=r"far from.*polish=True.*n_kernels \(now 25\)") as caught:
        poor = KernelEigenmap(polish=False, bandwidth=8.0, **settings).fit(X)
    assert [warning.filename for warning in caught] == [__file__]
    assert embedding_error(poor.embedding_, LaplacianEigenmap().fit_transform(X)) > 0.5
    assert poor.residuals_.max() > 0.7
    assert KernelEigenmap(random_state=0).fit(X).residuals_.max() < 0.02


@pytest.mark.parametrize("polish", ["auto", False])
def test_any_way_to_tell_kept_components_apart_has_no_residual(polish):
    model = KernelEigenmap(on_disconnected="keep", polish=polish, random_state=0)
    assert model.fit(gallery.islands(6, 200)[0]).residuals_.max() < 1e-3


@pytest.mark.parametrize(("n_rows", "d"), [(9, 8), (26, 25), (60, 30), (300, 299)])
def test_many_coordinates_of_few_rows_stay_distinct(n_rows, d):
    X = gallery.sheet(n_rows, 5)
    Y, exact = (
        kind(d).set_params(random_state=0).fit_transform(X)
        for kind in (KernelEigenmap, LaplacianEigenmap)
    )
    assert np.linalg.cond(Y) < 2 * np.linalg.cond(exact)


@pytest.mark.filterwarnings("ignore:The map is far")
def test_a_coordinate_on_rows_of_tiny_degree_does_not_pass_for_a_collapse_of_the_others():
    X = np.vstack([gallery.sheet(300, 5), 50 + gallery.sheet(60, 5)])
    W = neighbor_graph(X, on_disconnected="keep").toarray()
    W[300:] *= 1e-14
    model = KernelEigenmap(3, on_disconnected="keep", random_state=0).fit(X, graph=W)
    assert np.ptp(model.embedding_[:, 0]) > 1e6
