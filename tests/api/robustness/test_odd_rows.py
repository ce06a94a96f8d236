"""A few odd rows leave the picture of the others as it is without them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score, pairwise_distances
from sklearn.neighbors import KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    LaplacianEigenmap,
    neighbor_graph,
)
from kernel_eigenmaps.metrics import embedding_error

DIGITS = load_digits().data[:900] + 0.01 * np.random.default_rng(0).random((900, 64))
each_eigenmap = pytest.mark.parametrize("kind", [KernelEigenmap, LaplacianEigenmap])


@pytest.mark.parametrize("policy", ["keep", "bridge"])
@pytest.mark.parametrize("sizes", [[1], [1, 1], [2, 3], [1] * 150], ids=lambda s: str(s[:3]))
def test_tiny_components_of_a_network_take_no_cluster(policy, sizes):
    rng, group = np.random.default_rng(0), np.repeat([0, 1, 2], 150)
    upper = np.triu(rng.random((450, 450)) < np.where(group[:, None] == group, 0.15, 0.01), 1)
    A = sparse.block_diag([upper | upper.T, *(1 - np.eye(size) for size in sizes)], "csr")
    model = KernelSpectralClustering(3, metric="affinity", on_disconnected=policy, random_state=0)
    assert adjusted_rand_score(group, model.fit_predict(A)[:450]) == 1


@pytest.mark.parametrize("assign_labels", ["kmeans", "cluster_qr"])
@pytest.mark.parametrize(
    "eigenmap",
    [
        None,
        KernelEigenmap(polish=False),
        LaplacianEigenmap(on_disconnected="separate"),
        make_pipeline(StandardScaler(), LaplacianEigenmap()),
    ],
    ids=["default", "unpolished", "separate", "pipeline"],
)
def test_tiny_far_groups_join_their_nearest_cluster(eigenmap, assign_labels):
    middles = [[0, 0], [4.5, 0], [2.2, 4], [-30, -20], [35, -20]]
    X, blob = make_blobs([400, 400, 400, 15, 15], centers=middles, random_state=0, shuffle=False)
    model = KernelSpectralClustering(3, eigenmap=eigenmap, assign_labels=assign_labels)
    labels = model.set_params(random_state=0).fit_predict(X)
    assert adjusted_rand_score(np.array([0, 1, 2, 0, 1])[blob], labels) > 0.85
    assert_array_equal(
        labels[1200:], np.repeat([np.median(labels[:400]), np.median(labels[400:800])], 15)
    )
    assert_array_equal(model.predict(X), labels)


def drifting_bits(n_odd):
    """Rows along a line, and some at the greatest distance from all; two of those share a bit."""
    rng, bits = np.random.default_rng(0), np.zeros((600 + n_odd, 401 + n_odd), bool)
    for row, start in enumerate(rng.integers(370, size=600)):
        bits[row, start : start + 30] = rng.random(30) < 0.6
    bits[600:, 401:], bits[600:602, 400] = np.eye(n_odd), True
    return bits


@each_eigenmap
@pytest.mark.parametrize("metric", ["jaccard", "dice", "cosine", "braycurtis", "precomputed"])
@pytest.mark.parametrize("n_odd", [6, 200])
def test_rows_that_share_nothing_fold_no_map(kind, metric, n_odd):
    X = drifting_bits(n_odd).astype("f4")
    clean = X[:600]
    if metric == "precomputed":
        X, clean = (pairwise_distances(rows > 0, metric="jaccard") for rows in (X, clean))
    expected = LaplacianEigenmap(3, metric=metric).fit_transform(clean)
    found = kind(3, metric=metric, random_state=0).fit_transform(X)
    assert embedding_error(found[:600], expected) < 0.03
    assert np.abs(found[600:]).max() < 2


def test_a_tie_at_the_greatest_distance_is_no_edge_in_a_fit_or_a_query():
    X = drifting_bits(6)
    W = neighbor_graph(X, metric="jaccard", on_disconnected="keep")
    assert_array_equal(np.diff(W.indptr)[600:], [1, 1, 0, 0, 0, 0])
    model = LaplacianEigenmap(metric="jaccard").fit(X[:-1])
    assert_array_equal(model.transform(X[-1:]), 0)


def test_rows_that_all_tie_keep_their_edges():
    degrees = np.diff(neighbor_graph(np.eye(300)).indptr)
    assert 12 <= degrees.min() < degrees.max() < 50


@pytest.mark.parametrize("metric", ["euclidean", "hamming", "manhattan", "cosine", "canberra"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_ties_make_no_hubs_of_the_first_rows(metric, form):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(30)[rng.integers(30, size=1500)] for _ in range(3)])
    X = rng.permutation(np.unique(X, axis=0))
    W = neighbor_graph(form(X), metric=metric, weights="connectivity")
    degrees = np.diff(W.indptr)
    assert degrees.max() < 50
    assert degrees[:100].mean() < 1.25 * degrees.mean()
    table = pairwise_distances(X, metric=metric)
    reach, (tails, heads) = np.sort(table)[:, 12], W.nonzero()
    assert (table[tails, heads] <= np.maximum(reach[tails], reach[heads]) + 1e-9).all()
    assert W.sum() == 12 * len(X)


@each_eigenmap
@pytest.mark.parametrize(("n_rows", "n_left"), [(10, 3), (60, 1), (30, 12)])
def test_nearly_empty_rows_are_no_ones_neighbors(kind, n_rows, n_left):
    rng, X, new = np.random.default_rng(0), DIGITS[:700].copy(), DIGITS[700:]
    for row in range(n_rows):
        X[row, rng.permutation(64)[n_left:]] = np.nan
    clean, dirty = (
        kind(5, metric="nan_euclidean", on_disconnected="keep", random_state=0).fit(rows)
        for rows in (X[n_rows:], X)
    )
    exact = LaplacianEigenmap(5, on_disconnected="keep").fit(X[n_rows:]).transform(new)
    error, least = (embedding_error(model.transform(new), exact) for model in (dirty, clean))
    assert error < least + 0.02
    assert_allclose(dirty.transform(X), dirty.embedding_, atol=1e-4)


@pytest.mark.parametrize("n_copies", [3, 15])
@pytest.mark.parametrize("weights", ["inverse", "connectivity"])
def test_copies_count_once_in_a_sparse_table_of_distances(n_copies, weights):
    repeated = np.vstack([DIGITS, np.repeat(DIGITS[:3], n_copies, axis=0)])
    embedder = LaplacianEigenmap(metric="precomputed", weights=weights)
    model = make_pipeline(KNeighborsTransformer(n_neighbors=12), embedder)
    expected, found = (model.fit_transform(X) for X in (DIGITS, repeated))
    assert embedding_error(found[:900], expected) < 0.15
    assert_array_equal(found[900:], np.repeat(found[:3], n_copies, axis=0))
    assert_allclose(model.transform(repeated), found, atol=1e-4)


def test_zeros_between_rows_that_differ_make_no_copies():
    places = np.random.default_rng(0).random((200, 1)) * 40
    table = KNeighborsTransformer(n_neighbors=12).fit_transform(places)
    table.data = table.data.round()
    found = LaplacianEigenmap(metric="precomputed").fit_transform(table)
    assert len(np.unique(found[:, 0])) > 150


def test_two_near_copies_that_hang_by_one_edge_take_no_coordinate():
    rng = np.random.default_rng(0)
    X = np.zeros((602, 300), bool)
    X[:600, :200], X[600:, 200:298] = rng.random((600, 200)) < 0.1, True
    X[600, 298] = X[[0, 601], 299] = True
    found = LaplacianEigenmap(metric="jaccard").fit_transform(X)
    assert np.abs(found[600:]).max() < 5
