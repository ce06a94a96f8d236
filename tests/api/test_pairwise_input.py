"""Distances or similarities in place of features."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer, kneighbors_graph
from sklearn.pipeline import make_pipeline

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    neighbor_graph,
)
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

X, NEW = gallery.sheet(300, 3), gallery.sheet(50, 3, seed=1)
NEAR, NEW_NEAR = cdist(X, X), cdist(NEW, X)
WIDTH = np.median(NEAR) ** 2
ALIKE = np.exp(-20 * NEAR**2 / WIDTH)
STORED = kneighbors_graph(X, 30, mode="distance")


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "heat"}, {"weights": "connectivity"}, {"radius": 0.8, "density_alpha": 0.5}],
    ids=str,
)
def test_distances_give_what_their_features_give(options):
    twice, columns = np.vstack([X, X[:20]]), np.r_[:300, :20]
    expected = LaplacianEigenmap(**options).fit(twice)
    model = LaplacianEigenmap(metric="precomputed", **options).fit(cdist(twice, twice))
    assert_allclose(model.embedding_, expected.embedding_, atol=1e-7)
    assert_allclose(model.transform(NEW_NEAR[:, columns]), expected.transform(NEW), atol=1e-7)
    assert abs(model.affinity_matrix_ - neighbor_graph(twice, **options)).max() < 1e-9


@pytest.mark.parametrize("n_stored", [7, 12, 20])
def test_sparse_distances_give_the_nearest_that_are_stored(n_stored):
    search = KNeighborsTransformer(n_neighbors=n_stored)
    model = make_pipeline(search, LaplacianEigenmap(metric="precomputed")).fit(X)
    expected = LaplacianEigenmap(n_neighbors=min(n_stored, 12)).fit(X)
    assert_allclose(model.transform(X), expected.embedding_, atol=1e-7)
    assert embedding_error(model.transform(NEW), expected.transform(NEW)) < (
        0.05 if n_stored < 12 else 1e-7
    )
    without_diagonal = kneighbors_graph(X, n_stored, mode="distance")
    assert_allclose(model[-1].fit_transform(without_diagonal), expected.embedding_, atol=1e-7)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_matrix, sparse.csc_array])
def test_a_stored_zero_is_an_edge_and_a_missing_entry_is_none(form):
    path = form(sparse.csr_array(([1.0, 0.0, 2.0], ([0, 1, 2], [1, 2, 3])), shape=(4, 4)))
    W = neighbor_graph(path, metric="precomputed", weights="binary")
    assert_array_equal(W.toarray(), np.eye(4, k=1) + np.eye(4, k=-1))
    assert_array_equal(np.sort(path.data), [0, 1, 2])


def test_a_kernel_map_of_distances_is_that_of_their_metric():
    named = KernelEigenmap(metric="l2", random_state=0).fit(X)
    model = KernelEigenmap(metric="precomputed", random_state=0).fit(NEAR)
    assert_array_equal(X[model.centers_], named.centers_)
    assert_allclose(model.transform(NEW_NEAR), named.transform(NEW), atol=1e-6)
    assert_allclose(model.novelty(NEW_NEAR), named.novelty(NEW))
    assert model.score(NEAR) == pytest.approx(named.score(X))
    assert model.score(NEW_NEAR) == pytest.approx(named.score(NEW), rel=0.3)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_the_diagonal_of_similarities_is_ignored(form):
    model = LaplacianEigenmap(metric="affinity").fit(form(5 * ALIKE))
    off_diagonal = 5 * (ALIKE - np.eye(300))
    assert_allclose(model.affinity_matrix_.toarray(), off_diagonal)
    assert_allclose(
        model.embedding_, LaplacianEigenmap().fit_transform(X, graph=off_diagonal), atol=1e-8
    )
    assert_array_equal(model.transform(5 * ALIKE), model.embedding_)


@pytest.mark.parametrize("sharpness", [20, 0.3])
def test_new_similarities_are_placed_by_nystroms_formula(sharpness):
    """Under a wide kernel the eigenvalues are near 1, and the formula is still sound."""
    alike, new = (np.exp(-sharpness * d**2 / WIDTH) for d in (NEAR, NEW_NEAR))
    model = LaplacianEigenmap(1, metric="affinity").fit(alike)
    Y, means = model.embedding_, new @ model.embedding_ / new.sum(axis=1, keepdims=True)
    expected = means / (1 - model.eigenvalues_)
    inside = (Y.min() < expected) & (expected < Y.max())
    assert inside.mean() > 0.9
    assert_allclose(model.transform(new)[inside], expected[inside])


@pytest.mark.parametrize(
    ("model", "pairs"),
    [
        (KernelEigenmap(metric="precomputed", random_state=0), NEAR),
        (LaplacianEigenmap(metric="precomputed"), NEAR),
        (LaplacianEigenmap(metric="precomputed"), STORED),
        (LaplacianEigenmap(metric="affinity"), ALIKE),
        (LaplacianEigenmap(metric="affinity"), neighbor_graph(X)),
    ],
)
def test_cross_validation_cuts_rows_and_columns(model, pairs):
    first = LaplacianEigenmap(1).fit_transform(X)[:, 0]
    scores = cross_val_score(make_pipeline(model, KNeighborsClassifier()), pairs, first > 0, cv=3)
    assert scores.min() > 0.9


@pytest.mark.parametrize("assign_labels", ["kmeans", "cluster_qr"])
@pytest.mark.parametrize("form", ["dense", "sparse", "affinity"])
def test_the_clustering_takes_every_form(form, assign_labels):
    points, truth = gallery.islands(3, 50)
    pairs = {
        "dense": cdist(points, points),
        "sparse": KNeighborsTransformer(n_neighbors=40).fit_transform(points),
        "affinity": np.exp(-cdist(points, points)),
    }[form]
    metric = "affinity" if form == "affinity" else "precomputed"
    model = KernelSpectralClustering(3, metric=metric, assign_labels=assign_labels, random_state=0)
    assert cross_val_score(
        model,
        pairs,
        truth,
        scoring="adjusted_rand_score",
        cv=[(np.arange(0, 150, 2), np.arange(1, 150, 2))],
    ) == [1]
    assert adjusted_rand_score(truth, model.fit_predict(pairs)) == 1
    assert_array_equal(model.predict(pairs), model.labels_)


def test_a_network_in_pieces_is_bridged_and_an_unlinked_vertex_is_warned_of():
    rings = sparse.block_diag(
        [np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0) for n in (9, 7, 1)]
    )
    with pytest.warns(UserWarning, match="3 connected components.*arbitrary"):
        model = LaplacianEigenmap(metric="affinity").fit(rings)
    assert model.eigenvalues_.min() > 0
    with pytest.warns(UserWarning, match="1 of the 1 rows.*no edge"):
        assert not model.transform(np.zeros((1, 17))).any()
    with pytest.warns(UserWarning, match="no edge"):
        assert (
            not LaplacianEigenmap(metric="precomputed")
            .fit(STORED)
            .transform(sparse.csr_array((1, 300)))
            .any()
        )


@pytest.mark.parametrize(
    ("model", "pairs", "complaint"),
    [
        (KernelEigenmap(metric="affinity"), ALIKE, "Use LaplacianEigenmap"),
        (KernelEigenmap(metric="precomputed"), STORED, "Use LaplacianEigenmap"),
        (LocalityPreservingProjection(metric="precomputed"), NEAR, "Use LaplacianEigenmap"),
        (LocalityPreservingProjection(metric="affinity"), ALIKE, "Use LaplacianEigenmap"),
        (KernelEigenmap(metric="precomputed", centers=NEAR[:9]), NEAR, "leave centers out"),
        (LaplacianEigenmap(metric="precomputed"), NEW_NEAR, "must be square"),
        (LaplacianEigenmap(metric="precomputed"), ALIKE, "with metric='affinity'"),
        (LaplacianEigenmap(metric="precomputed"), -NEAR, "distances, which cannot be negative"),
        (LaplacianEigenmap(metric="affinity"), ALIKE - 0.5, "similarities, which cannot be"),
        (LaplacianEigenmap(metric="affinity"), np.eye(9), "no edges"),
        (LaplacianEigenmap(metric="precomputed"), sparse.csr_array((9, 9)), "stores no distance"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_way_out(model, pairs, complaint):
    with pytest.raises(ValueError, match=complaint):
        model.fit(pairs)


def test_what_a_map_of_distances_cannot_do_is_refused():
    model = KernelEigenmap(metric="precomputed", random_state=0).fit(NEAR)
    for call, argument, complaint in [
        (model.transform, NEW_NEAR[:, :50], "a column for each training row"),
        (model.transform, STORED, "Use LaplacianEigenmap"),
        (model.transform, -NEW_NEAR, "negative"),
        (model.inverse_transform, model.embedding_, "no features"),
        (model.partial_fit, NEAR, "cannot honour metric='precomputed'"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            call(argument)


@pytest.mark.parametrize(
    ("metric", "pairs", "complaint"),
    [("affinity", NEAR, "holds distances"), ("precomputed", STORED.toarray(), "mostly zero")],
)
def test_the_other_kind_of_table_is_refused(metric, pairs, complaint):
    with pytest.raises(ValueError, match=complaint):
        neighbor_graph(pairs, metric=metric, on_disconnected="keep")
