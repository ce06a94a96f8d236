import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.spatial.distance import cdist

from kernel_eigenmaps.datasets import make_twisted_roll
from kernel_eigenmaps.metrics import distortion, edge_distortion, embedding_error
from tests import gallery, reference

W = gallery.random_graph()
D = np.diag(W.sum(axis=1))
Y = np.random.default_rng(0).normal(size=(40, 3)) + 2
MIXED = Y @ [[1e3, 2, 0], [0, 1e-3, 5], [1, 0, 1]] - 40


def test_distortion_matches_its_definition_and_ignores_affine_maps():
    centered = Y - np.average(Y, axis=0, weights=W.sum(axis=1))
    expected = linalg.eigvalsh(centered.T @ (D - W) @ centered, centered.T @ D @ centered).sum()
    assert_allclose([distortion(Y, W), distortion(MIXED, W)], expected)


def test_the_exact_eigenmap_has_the_sum_of_its_eigenvalues():
    values, exact = reference.eigenmap(W, 3)
    assert_allclose([distortion(exact, W), edge_distortion(exact, W)], values.sum())


def test_a_collapsed_coordinate_is_the_worst_not_the_best():
    for extra in (np.full(40, 0.1), 2 * Y[:, 0]):
        assert_allclose(distortion(np.column_stack([Y, extra]), W), distortion(Y, W) + 2)


def test_edge_distortion_matches_its_definition():
    scaled = Y * np.sqrt(3 / np.trace(Y.T @ D @ Y))
    assert_allclose(edge_distortion(Y, W), (W * cdist(scaled, scaled, "sqeuclidean")).sum() / 2)


def test_embedding_error_runs_from_zero_to_one():
    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    circle = np.column_stack([np.cos(angles), 50 * np.sin(angles)])
    assert embedding_error(MIXED, Y) < 1e-9
    assert embedding_error(np.cos(angles), circle) == pytest.approx(np.sqrt(0.5))
    assert embedding_error(np.cos(2 * angles), circle) == pytest.approx(1)


def test_mismatched_shapes_are_named():
    with pytest.raises(ValueError, match="40 rows, but reference has 5"):
        embedding_error(Y, Y[:5])
    with pytest.raises(ValueError, match=r"W must be square.*\(5, 5\)"):
        distortion(Y[:5], W)


@pytest.mark.parametrize("n_samples", [None, 50])
def test_the_twisted_roll_follows_its_formula(n_samples):
    X, flat = make_twisted_roll(n_samples, noise=0, random_state=0)
    r = np.sqrt(0.64 + 32 * flat[:, 0] / np.pi)
    a = np.pi * (r - 0.8) + np.pi * flat[:, 1] / 2
    assert len(X) == (n_samples or 900)
    assert_allclose(X, np.column_stack([r * np.cos(a), 12 * flat[:, 1], r * np.sin(a)]), atol=1e-12)
    noisy = make_twisted_roll(n_samples, random_state=0)[0]
    assert (noisy - X).std() == pytest.approx(0.03, rel=0.2)
