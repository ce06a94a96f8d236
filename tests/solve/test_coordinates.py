import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import spearmanr
from sklearn.datasets import make_swiss_roll

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap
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
@pytest.mark.parametrize("variant", gallery.VARIANTS)
@pytest.mark.parametrize("normalize", [True, False])
def test_polish_is_the_least_squares_fit_of_the_exact_eigenvectors(variant, normalize):
    X = gallery.roll(900)
    settings = {"variant": variant, "normalize_kernels": normalize, "n_kernels": 25, "ridge": 0}
    model = KernelEigenmap(polish=True, random_state=0, **settings).fit(X)
    exact, W, Z = LaplacianEigenmap().fit(X), reference.graph(X), model.basis(X).toarray()
    if variant == "affine":
        Z = np.column_stack([Z, np.ones(len(Z))])
    elif variant != "raw":
        Z = Z / (Z @ reference.small_problem(W, Z)[1][:, :1])
    roots = np.sqrt(W.sum(axis=1))[:, None]
    fitted = Z @ np.linalg.lstsq(Z * roots, exact.embedding_ * roots, rcond=None)[0]
    assert_allclose(model.eigenvalues_, exact.eigenvalues_, rtol=1e-4)
    assert_allclose(model.transform(X), reference.standardized(fitted, W), atol=5e-3)


def test_residuals_match_their_definition():
    X = gallery.roll()
    model, W = KernelEigenmap(n_kernels=20, random_state=0).fit(X), reference.graph(X)
    D = np.diag(W.sum(axis=1))
    smooth = np.linalg.matrix_power((np.eye(600) + np.linalg.solve(D, W)) / 2, 3) @ model.embedding_
    before, after = (
        np.diag(Y.T @ (D - W) @ Y) / np.diag(Y.T @ D @ Y) for Y in (model.embedding_, smooth)
    )
    assert_allclose(model.residuals_, 1 - after / before)


def test_residuals_fall_with_the_error_and_vanish_for_a_full_basis():
    X = gallery.roll(1500)
    exact = LaplacianEigenmap().fit_transform(X)
    models = [
        KernelEigenmap(n_kernels=k, local_dim=0, random_state=0).fit(X) for k in (20, 200, 1500)
    ]
    errors = [embedding_error(model.embedding_, exact) for model in models]
    residuals = [model.residuals_.max() for model in models]
    assert errors == sorted(errors, reverse=True)
    assert residuals == sorted(residuals, reverse=True)
    assert residuals[-1] < 1e-4
