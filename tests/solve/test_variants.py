import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from kernel_eigenmaps import KernelEigenmap, neighbor_graph, transformational_embedding
from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._solve import Features, Sums, lowest_modes
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery, reference

W = gallery.random_graph()
Z = np.random.default_rng(1).random((40, 6))
each_variant = pytest.mark.parametrize("variant", gallery.VARIANTS)


@each_variant
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_each_variant_matches_a_dense_solver(variant, form):
    result = transformational_embedding(W, form(Z), variant=variant)
    values, expected = reference.embedding(W, Z, 2, variant)
    assert_allclose(result.eigenvalues, values)
    assert_allclose(result.embedding, expected, atol=1e-9)
    assert_allclose(result.transform(Z[:5]), expected[:5], atol=1e-9)


def test_the_variants_differ_on_random_features():
    results = [transformational_embedding(W, Z, variant=v).embedding for v in gallery.VARIANTS]
    assert all(np.abs(a - b).max() > 1e-2 for a, b in itertools.combinations(results, 2))


@each_variant
def test_identity_features_give_the_exact_eigenmap(variant):
    result = transformational_embedding(W, np.eye(40), 3, variant=variant)
    values, expected = reference.eigenmap(W, 3)
    assert_allclose(result.eigenvalues, values)
    assert_allclose(result.embedding, expected, atol=1e-7)


@each_variant
def test_zero_dependent_and_rescaled_features_change_nothing(variant):
    padded = np.column_stack([Z * 10.0 ** np.arange(-9, 9, 3), 0 * Z, Z[:, 0] + Z[:, 1]])
    result = transformational_embedding(W, padded, variant=variant)
    assert_allclose(result.embedding, reference.embedding(W, Z, 2, variant)[1], atol=1e-7)


@each_variant
def test_the_constant_is_first_on_a_disconnected_graph(variant):
    blocks = sparse.block_diag([gallery.path(5)] * 3)
    result = transformational_embedding(blocks, np.eye(15), 3, variant=variant)
    assert_allclose(result.eigenvalues, [0, 0, 1 - np.cos(np.pi / 4)], atol=1e-10)
    assert_allclose(blocks.toarray().sum(axis=1) @ result.embedding, 0, atol=1e-7)


@each_variant
def test_normalized_kernels_make_the_variants_agree(variant):
    X = gallery.roll()
    model = KernelEigenmap(n_kernels=20, ridge=0, polish=False, random_state=0).fit(X)
    general = transformational_embedding(neighbor_graph(X), model.basis(X), variant=variant)
    assert_allclose(general.embedding, model.embedding_, atol=1e-6)
    assert_allclose(
        model.set_params(variant=variant).fit_transform(X), general.embedding, atol=1e-6
    )


@each_variant
@pytest.mark.parametrize("n_active", [None, 10])
def test_unnormalized_kernels_follow_each_formula(variant, n_active):
    X = gallery.roll()
    model = KernelEigenmap(
        variant=variant,
        n_kernels=20,
        n_active=n_active,
        normalize_kernels=False,
        ridge=0,
        random_state=0,
    ).fit(X)
    values, expected = reference.embedding(reference.graph(X), model.basis(X).toarray(), 2, variant)
    assert_allclose(model.eigenvalues_, values, rtol=1e-6)
    assert_allclose(model.transform(X), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("X", "settings"),
    [
        (gallery.roll(4000), {}),
        (gallery.sheet(1400), {}),
        (
            gallery.roll(2000),
            {"n_kernels": 200, "n_active": 12, "normalize_kernels": False, "variant": "affine"},
        ),
        (
            gallery.roll(2000),
            {"n_kernels": 200, "n_active": 12, "normalize_kernels": False, "variant": "stochastic"},
        ),
    ],
    ids=["sparse factor", "dense factor", "affine", "stochastic"],
)
def test_iterating_on_the_factor_matches_the_dense_solve(X, settings):
    features = KernelEigenmap(random_state=0, **settings).fit(X).basis(X)
    sums = Sums.of(Features.of(features), neighbor_graph(X), None, Runner())
    sums = replace(sums, ridge=1e-4 * sums.mass.diagonal())
    fast, slow = (lowest_modes(sums, 4, None, dense_up_to=size) for size in (0, 10**6))
    assert_allclose(fast[0], slow[0], rtol=1e-7)
    assert embedding_error(features @ fast[1][:, 1:], features @ slow[1][:, 1:]) < 1e-5


def test_sums_over_many_blocks_match_one_product():
    graph = reference.graph(gallery.roll(1500), self_weight=0.5)
    Z = np.random.default_rng(0).random((1500, 900))
    assert Features.of(Z).block_rows < len(Z) / 2
    sums = Sums.of(Features.of(Z), sparse.csr_array(graph), None, Runner())
    mass = Z.T @ (graph.sum(axis=1)[:, None] * Z)
    assert_allclose(sums.mass, mass)
    assert_allclose(sums.laplacian, mass - Z.T @ graph @ Z, atol=1e-9)


def test_more_components_than_the_rank_names_the_limit():
    with pytest.raises(ValueError, match="n_components=6 exceeds the limit of 5"):
        transformational_embedding(W, np.hstack([Z, Z]), 6)
    with pytest.raises(ValueError, match="Z_new has 3 features, but Z had 6"):
        transformational_embedding(W, Z).transform(Z[:, :3])
