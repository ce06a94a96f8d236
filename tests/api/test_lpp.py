import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kernel_eigenmaps import (
    LaplacianEigenmap,
    LocalityPreservingProjection,
    neighbor_graph,
)
from kernel_eigenmaps.metrics import distortion, embedding_error
from tests import gallery, reference

X = gallery.sheet(200, 8, noise=0.1)
W = reference.graph(X)


def test_affine_is_the_affine_variant_of_the_features():
    model = LocalityPreservingProjection().fit(X)
    values, expected = reference.embedding(W, X, 2, "affine")
    assert_allclose(model.eigenvalues_, values)
    assert_allclose(X @ model.components_.T + model.intercept_, expected, atol=1e-9)


def test_raw_keeps_its_first_vector_and_has_no_intercept():
    model = LocalityPreservingProjection(variant="raw").fit(X)
    values, V = reference.small_problem(W, X)
    assert_allclose(model.eigenvalues_, values[:2])
    assert_allclose(model.transform(X), reference.standardized(X @ V[:, :2], W), atol=1e-9)
    assert_array_equal(model.intercept_, 0)


def test_raw_drops_its_first_vector_if_it_is_constant():
    raw = LocalityPreservingProjection(variant="raw").fit_transform(np.insert(X, 3, 7.0, axis=1))
    assert_allclose(raw, LocalityPreservingProjection().fit_transform(X), atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_affine_is_never_worse_than_raw(seed):
    data = gallery.sheet(150, 6, seed, noise=0.1) + seed
    graph = neighbor_graph(data)
    raw, affine = (
        LocalityPreservingProjection(variant=v).fit_transform(data) for v in ("raw", "affine")
    )
    assert distortion(affine, graph) <= distortion(raw, graph) + 1e-12


@pytest.mark.parametrize("variant", ["raw", "affine"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_more_features_than_rows_gives_the_shortest_exact_map(variant, form):
    wide = gallery.sheet(40, 300, noise=0.1)
    model = LocalityPreservingProjection(variant=variant).fit(form(wide))
    exact = LaplacianEigenmap().fit_transform(wide)
    assert_allclose(model.transform(wide), exact, atol=1e-7)
    center = variant == "affine"
    shortest = np.linalg.lstsq(
        wide - center * wide.mean(axis=0), exact - center * exact.mean(axis=0), rcond=1e-9
    )[0]
    assert_allclose(model.components_, shortest.T, atol=1e-7)


def test_principal_directions_stand_in_when_both_sides_are_large(tuning):
    data = gallery.sheet(300, 40, noise=0)[:, :5] @ np.random.default_rng(0).normal(size=(5, 40))
    expected = LocalityPreservingProjection().fit_transform(data)
    tuning(exact_projection_size=20, projection_dims=8)
    assert (
        embedding_error(LocalityPreservingProjection().fit(data).transform(data), expected) < 1e-6
    )


def test_more_components_than_features_names_the_limit():
    with pytest.raises(ValueError, match="n_components=4 exceeds the limit of 3"):
        LocalityPreservingProjection(4).fit(gallery.roll())
