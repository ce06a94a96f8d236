"""Input that is valid, and that a literal reading would get wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.neighbors import KNeighborsClassifier

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelTSNE,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    load,
    metrics,
    neighbor_graph,
)
from tests import gallery

X = gallery.sheet(150, 5)


@pytest.mark.parametrize("n_features", [150, 295, 310])
def test_lpp_places_new_rows_where_features_are_nearly_as_many_as_rows(n_features):
    rng = np.random.default_rng(0)
    kind = rng.integers(5, size=900)
    rows = 8 / n_features**0.5 * rng.normal(size=(5, n_features))[kind]
    rows += rng.normal(size=rows.shape)
    model = LocalityPreservingProjection(4, on_disconnected="keep").fit(rows[:300])
    vote = KNeighborsClassifier(3).fit(model.embedding_, kind[:300])
    assert vote.score(model.transform(rows[300:]), kind[300:]) > 0.97


@pytest.mark.parametrize("labels", [[f"item {at}" for at in range(150)], range(150)])
@pytest.mark.parametrize("metric", ["precomputed", "affinity"])
def test_a_square_frame_is_matched_by_its_labels(labels, metric):
    table = cdist(X, X) if metric == "precomputed" else np.exp(-4 * cdist(X, X))
    frame, order = pd.DataFrame(table, labels, labels), np.random.default_rng(0).permutation(150)
    right, model = (LaplacianEigenmap(metric=metric).fit(f) for f in (frame, frame.iloc[:, order]))
    assert_allclose(model.embedding_, right.embedding_)
    assert_allclose(model.transform(frame.iloc[:9, order]), right.transform(frame.iloc[:9]))
    renumbered = frame.iloc[order, order].reset_index(drop=True)
    found = LaplacianEigenmap(metric=metric).fit_transform(renumbered)
    assert_allclose(found, right.embedding_[order], atol=1e-6)


def test_a_frame_as_a_graph_is_matched_by_its_labels():
    labels, W = [f"item {at}" for at in range(150)], neighbor_graph(X).toarray()
    rows, graph = pd.DataFrame(X, labels), pd.DataFrame(W, labels, labels)
    right = LaplacianEigenmap().fit_transform(X, graph=W)
    for given in (graph.iloc[:, ::-1], graph.iloc[::-1], graph.iloc[::-1, ::-1]):
        assert_allclose(LaplacianEigenmap().fit_transform(rows, graph=given), right)
    assert metrics.distortion(right, graph.iloc[:, ::-1]) == metrics.distortion(right, W)


@pytest.mark.parametrize(
    ("metric", "params", "same_metric", "same_params"),
    [
        ("mahalanobis", {"V": np.cov(X.T)}, "mahalanobis", {"VI": np.linalg.inv(np.cov(X.T))}),
        ("euclidean", {"squared": True}, "sqeuclidean", None),
        ("euclidean", {"squared": False}, "euclidean", None),
        ("nan_euclidean", {"copy": False}, "nan_euclidean", None),
    ],
)
@pytest.mark.parametrize("kind", [KernelEigenmap, LaplacianEigenmap])
def test_scikit_learns_keywords(kind, metric, params, same_metric, same_params, tmp_path):
    kind(metric=metric, metric_params=params, random_state=0).fit(X).save(tmp_path / "model")
    same = kind(metric=same_metric, metric_params=same_params, random_state=0).fit(X)
    assert_allclose(load(tmp_path / "model").transform(X), same.transform(X), atol=1e-5)


def test_variances_are_no_covariance():
    with pytest.raises(ValueError, match=r"is the covariance.*seuclidean"):
        neighbor_graph(X, metric="mahalanobis", metric_params={"V": X.var(axis=0)})


def test_density_alpha_works_where_the_heat_kernel_has_faded_within_the_neighbors():
    angle = np.random.default_rng(0).vonmises(0, 1, size=2000)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    model = LaplacianEigenmap(n_neighbors=64, weights="heat", heat_t=0.001, density_alpha=1)
    radii = np.linalg.norm(model.fit_transform(circle), axis=1)
    assert radii.std() < 0.05 * radii.mean()
    with pytest.warns(UserWarning, match="cannot remove uneven sampling"):
        model.set_params(heat_t=0.1).fit(circle)


@pytest.mark.parametrize("exponent", [-600, 600])
@pytest.mark.parametrize("metric", ["manhattan", "chebyshev", "sqeuclidean", "nan_euclidean"])
@pytest.mark.parametrize("kind", [KernelEigenmap, LaplacianEigenmap, KernelTSNE])
def test_norms_do_not_depend_on_the_size_of_the_rows(kind, metric, exponent, tmp_path):
    rows, scale = 0.9 * X, 2.0**exponent
    usual = kind(metric=metric, random_state=0).fit(rows)
    kind(metric=metric, random_state=0).fit(rows * scale).save(tmp_path / "model")
    model = load(tmp_path / "model")
    assert_allclose(model.transform(X * scale), usual.transform(X), atol=1e-6)
    if kind is not LaplacianEigenmap:
        assert_allclose(model.centers_ / scale, usual.centers_)
        Y = usual.embedding_[:3]
        assert_allclose(model.inverse_transform(Y) / scale, usual.inverse_transform(Y))


def test_sparse_correlation_is_not_harmed_by_an_offset():
    rows = np.random.default_rng(0).normal(size=(200, 300))
    far = neighbor_graph(sparse.csr_array(rows + 1e9), metric="correlation")
    assert abs(far - neighbor_graph(rows, metric="correlation")).max() < 1e-4
