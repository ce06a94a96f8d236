"""Input that is valid but not what was meant is refused or warned of; its honest twin is not."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.metrics import pairwise_distances
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import kneighbors_graph
from sklearn.pipeline import make_pipeline

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    KernelTSNE,
    LaplacianEigenmap,
    metrics,
    neighbor_graph,
    plot,
    transformational_embedding,
)
from tests import gallery

pytestmark = pytest.mark.filterwarnings("ignore:The map is far|The graph is disc|.* is not symm")
each_embedder = pytest.mark.parametrize("Embedder", gallery.EMBEDDERS)
X = gallery.sheet(150, 6)
DISTANCES = {
    "all": pairwise_distances(X),
    "manhattan": pairwise_distances(X, metric="manhattan"),
    "nearest": kneighbors_graph(X, 10, mode="distance"),
}
SIMILARITIES = {
    "rbf": rbf_kernel(X),
    "wide rbf, no loops": rbf_kernel(X, gamma=0.01) - np.eye(150),
    "ours": neighbor_graph(X),
    "connectivity": kneighbors_graph(X, 10),
}
rng = np.random.default_rng(0)
ORDINARY_SQUARES = {
    "digits": load_digits().data[:64],
    "uniform": rng.random((12, 12)),
    "binary": rng.integers(2, size=(25, 25)),
    "mostly ones": rng.random((80, 80)) < 0.9,
    "counts": rng.poisson(0.5, (100, 100)),
    "sorted documents": (lambda D, topic: D[np.argsort(topic)])(*gallery.documents(300, 300)),
    "one-hot": np.eye(40),
}


@each_embedder
@pytest.mark.parametrize("name", DISTANCES)
def test_distances_as_the_graph(Embedder, name):
    with pytest.raises(ValueError, match=r"graph holds distances.*1 / d"):
        Embedder().fit(X, graph=DISTANCES[name])


def test_what_are_only_likely_distances_are_warned_of():
    rough = DISTANCES["nearest"].copy()
    rough.data *= np.random.default_rng(0).lognormal(0, 0.2, rough.nnz)
    with pytest.warns(UserWarning, match="graph looks like distances"):
        LaplacianEigenmap().fit(X, graph=rough)


@pytest.mark.parametrize("Embedder", [KernelEigenmap, KernelTSNE])
def test_the_advice_on_distances_can_be_followed(Embedder):
    edges = DISTANCES["nearest"]
    assert Embedder().fit_transform(X, graph=edges.power(-1)).shape == (150, 2)
    with pytest.raises(ValueError, match=r"pass scipy.sparse.csr_array\(X\) to LaplacianEigenmap"):
        Embedder(metric="precomputed").fit(edges.toarray())
    assert LaplacianEigenmap(metric="precomputed").fit_transform(edges).shape == (150, 2)


def test_a_table_of_mostly_copies_is_no_mistake():
    copies = pairwise_distances(X[np.r_[np.zeros(120, int), :30]], metric="manhattan")
    assert KernelEigenmap(metric="precomputed").fit_transform(copies).shape == (150, 2)


def test_distances_are_known_without_features_too():
    D = DISTANCES["all"]
    for call in (
        lambda: LaplacianEigenmap().fit(np.zeros((150, 1)), graph=D),
        lambda: transformational_embedding(D, X),
        lambda: metrics.distortion(X, D),
    ):
        with pytest.raises(ValueError, match="holds distances"):
            call()


@pytest.mark.parametrize("W", [*SIMILARITIES.values(), gallery.random_graph(150), 1 - np.eye(150)])
def test_similarities_as_the_graph_pass(W):
    for features in (X, W, np.zeros((150, 1))):
        assert np.isfinite(LaplacianEigenmap().fit_transform(features, graph=W)).all()


@pytest.mark.parametrize("name", [*DISTANCES, *SIMILARITIES])
@pytest.mark.parametrize(
    "call", [E().fit for E in gallery.EMBEDDERS] + [KernelSpectralClustering(2).fit, neighbor_graph]
)
def test_a_table_of_pairs_as_x(name, call):
    with pytest.warns(UserWarning, match="X is square.*graph=W"):
        call((DISTANCES | SIMILARITIES)[name])


@pytest.mark.parametrize("name", ORDINARY_SQUARES)
def test_ordinary_square_data_passes(name):
    assert np.isfinite(LaplacianEigenmap().fit_transform(ORDINARY_SQUARES[name])).all()


@pytest.mark.parametrize("form", [sparse.csr_array, np.asarray, pd.DataFrame, np.ndarray.tolist])
def test_a_graph_as_y(form):
    W = form(SIMILARITIES["rbf"])
    calls = [getattr(E(), way) for E in gallery.EMBEDDERS for way in ("fit", "fit_transform")]
    for call in [*calls, KernelEigenmap().partial_fit, KernelSpectralClustering(2).fit_predict]:
        with pytest.raises(ValueError, match=r"second argument is y.*graph"):
            call(X, W)


@pytest.mark.parametrize("targets", [np.eye(150), np.random.default_rng(0).random((150, 150))])
def test_square_targets_are_only_warned_of(targets):
    with pytest.warns(UserWarning, match="second argument is y"):
        KernelEigenmap().fit(X, targets)


@pytest.mark.parametrize("n_features", [2, 6])
def test_features_drawn_as_coordinates(n_features):
    rows = 10 + gallery.sheet(400, n_features)
    model = KernelEigenmap(3, random_state=0).fit(rows[:300])
    with pytest.warns(UserWarning, match=r"model.transform\(X_new\)"):
        plot.embedding(model, rows[300:])
    images = model.transform(rows[300:])
    for fitted, new in [(model, images), (model, images[:, :2]), (model.embedding_[:, :2], images)]:
        assert len(plot.embedding(fitted, new).collections) == 2


@pytest.mark.parametrize(
    "call", [lambda X, E=E, **o: E(**o).fit(X) for E in gallery.EMBEDDERS] + [neighbor_graph]
)
def test_density_alpha_needs_a_radius(call):
    with pytest.warns(UserWarning, match="density_alpha=1.*radius"):
        call(X, density_alpha=1)
    call(X, density_alpha=1, radius=1.0)


def test_density_alpha_removes_uneven_sampling_from_a_radius_graph():
    u = np.random.default_rng(0).uniform(0, 2 * np.pi, 1500)
    circle = np.c_[np.cos(u + 0.7 * np.sin(u)), np.sin(u + 0.7 * np.sin(u))]
    without, corrected = (
        metrics.embedding_error(
            LaplacianEigenmap(radius=0.2, weights="heat", density_alpha=a).fit_transform(circle),
            circle,
        )
        for a in (0, 1)
    )
    assert corrected < 0.03 < without


def test_warnings_point_at_the_callers_line():
    frame, lonely = pd.DataFrame(X).add_prefix("x"), KernelEigenmap(n_neighbors=1)
    for call in (
        lambda: lonely.fit_transform(X),
        lambda: make_pipeline(lonely, LaplacianEigenmap()).fit(X),
        lambda: KernelSpectralClustering(2, eigenmap=lonely).fit_predict(X),
        lambda: (
            KernelSpectralClustering(3, eigenmap=KernelEigenmap())
            .fit(np.repeat(X[:3], 2, 0))
            .set_params(n_clusters=4)
            .fit(np.repeat(X[:3], 2, 0))
        ),
        lambda: KernelEigenmap().fit(frame).transform(X),
        lambda: KernelEigenmap().fit(X).novelty(frame),
    ):
        with pytest.warns(UserWarning, match=".") as caught:
            call()
        assert {warning.filename for warning in caught} == {__file__}
