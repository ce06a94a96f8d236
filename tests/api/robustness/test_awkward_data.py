"""Awkward data gets a good map or a clear message."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import spearmanr

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery
from tests.api.robustness.subjects import clustering, each_embedder, each_estimator, picture

spectral = pytest.mark.parametrize("make", gallery.EMBEDDERS)
nonlinear = pytest.mark.parametrize("make", [KernelEigenmap, LaplacianEigenmap, clustering])


@each_estimator
@pytest.mark.parametrize("n_copies", [200, 5000])
def test_copies_of_one_row_change_nothing(make, n_copies):
    X = gallery.roll(800)
    images = picture(make(random_state=0).fit(np.vstack([X, X[[3] * n_copies]])), X)
    assert embedding_error(images, picture(make(random_state=0).fit(X), X)) < 1e-6


@each_estimator
@pytest.mark.parametrize("shape", [(36, 25), (14, 10, 6), (9, 7, 3, 2, 2)])
def test_an_integer_grid_keeps_its_two_longest_axes(make, shape):
    grid = np.indices(shape).reshape(len(shape), -1).T
    model = make(random_state=0).fit(grid)
    assert embedding_error(picture(model, grid), grid[:, :2]) < 0.3


@nonlinear
@pytest.mark.parametrize("draw", [gallery.roll, gallery.sheet])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_one_far_outlier_does_not_spoil_the_rest(make, draw, dtype):
    X = draw(2000).astype(dtype)
    images = picture(make(random_state=0).fit(np.vstack([X[:1] + 1e6, X])), X)
    assert embedding_error(images, LaplacianEigenmap().fit_transform(X)) < 0.05


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
@pytest.mark.parametrize(
    "settings",
    [{"weights": "heat"}, {"weights": "binary"}, {"n_refine": 0}, {"polish": True}],
    ids=str,
)
def test_the_outlier_is_harmless_under_other_settings(settings):
    X = gallery.roll(2000)
    model = KernelEigenmap(random_state=0, **settings)
    clean = model.fit_transform(X)
    assert embedding_error(model.fit(np.vstack([X[:1] + 1e6, X])).transform(X), clean) < 0.06


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
@pytest.mark.parametrize("n_features", [2, 10])
@pytest.mark.parametrize("spread", [0.1, 1e-3])
def test_a_dense_cluster_beside_a_sparse_one(n_features, spread):
    rng = np.random.default_rng(0)
    shape = 0.6 ** np.arange(n_features)
    X = np.vstack(
        [
            rng.normal(size=(1000, n_features)) * shape * spread + 2.5 * np.eye(n_features)[0],
            rng.normal(size=(1000, n_features)) * shape,
        ]
    )
    exact = LaplacianEigenmap().fit_transform(X)
    assert embedding_error(KernelEigenmap(random_state=0).fit(X).transform(X), exact) < 0.1


@each_estimator
def test_twenty_rows_of_five_thousand_features(make):
    X = gallery.sheet(20, 5000)
    images = picture(make(random_state=0).fit(X), X)
    assert embedding_error(images, LaplacianEigenmap().fit_transform(X)) < 0.5


@each_embedder
def test_a_single_feature_keeps_its_order(make):
    X = np.linspace(0, 1, 300)[:, None] ** 1.3
    assert abs(spearmanr(make(1, random_state=0).fit(X).transform(X)[:, 0], X[:, 0])[0]) > 0.999


@each_estimator
@pytest.mark.parametrize("n_distinct", [3, 5])
def test_fewer_distinct_rows_than_neighbors(make, n_distinct):
    X = np.tile(gallery.roll(n_distinct), (40, 1))
    images = picture(make(random_state=0).fit(X), X)
    assert np.linalg.matrix_rank(images - images.mean(axis=0)) == 2
    assert_allclose(images[:n_distinct], images[-n_distinct:], atol=1e-12)


@each_estimator
def test_too_few_distinct_rows_are_an_error(make):
    with pytest.raises(ValueError, match="All 50 rows of X are equal"):
        make().fit(np.ones((50, 4)))
    with pytest.raises(ValueError, match="3 distinct rows; X has 2"):
        make().fit(np.tile(np.eye(2), (25, 1)))


def test_more_components_than_the_basis_has_names_the_limit():
    with pytest.raises(ValueError, match="n_components=8 exceeds the limit of 7"):
        KernelEigenmap(8, n_kernels=2).fit(gallery.roll())


@spectral
@pytest.mark.parametrize("n_parts", [2, 500])
def test_many_components_warn_once_and_repeat(make, n_parts):
    X, _ = gallery.islands(n_parts, 14)
    with pytest.warns(UserWarning, match=f"{n_parts} connected components") as caught:
        first, second = (make(random_state=0).fit_transform(X) for _ in range(2))
    assert len(caught) == 2
    assert np.isfinite(first).all()
    assert_array_equal(first, second)


@spectral
@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"radius": 0.5}, "radius"),
        ({"radius": 1e-9}, "radius"),
        ({"weights": "heat", "heat_t": 1e-3}, "heat_t"),
        ({"weights": "heat", "heat_t": 1e-30}, "heat_t"),
    ],
    ids=str,
)
def test_lone_points_and_underflow_are_disconnections(make, settings, remedy):
    X = gallery.roll()
    with pytest.warns(UserWarning, match=f"connected components.*{remedy}"):
        bridged = make(random_state=0, **settings).fit(X)
    kept = make(random_state=0, on_disconnected="keep", **settings).fit(X)
    assert np.isfinite([bridged.transform(X + 0.1), kept.transform(X + 0.1)]).all()


@each_embedder
def test_a_given_graph_is_checked(make):
    X = gallery.roll()
    W = neighbor_graph(X)
    for bad, cause in [
        (W[:5, :5], r"shape \(600, 600\)"),
        (-W, "negative"),
        (W * np.nan, "finite"),
        (W * np.inf, "finite"),
    ]:
        with pytest.raises(ValueError, match=f"graph.*{cause}"):
            make().fit(X, graph=bad)
    with pytest.warns(UserWarning, match="not symmetric"):
        halved = make(random_state=0).fit_transform(X, graph=sparse.triu(W))
    assert_allclose(halved, make(random_state=0).fit_transform(X, graph=W), atol=1e-9)


@pytest.mark.filterwarnings("ignore:The kernels are too narrow")
@pytest.mark.parametrize(
    "model",
    [LaplacianEigenmap(), LaplacianEigenmap(weights="heat"), gallery.EMBEDDERS[2]()]
    + [
        KernelEigenmap(variant=v, normalize_kernels=n, random_state=0)
        for v in gallery.VARIANTS
        for n in (True, False)
    ],
    ids=str,
)
@pytest.mark.parametrize("draw", [gallery.roll, gallery.sheet])
def test_far_and_near_queries(model, draw):
    X = draw()
    images = model.fit(X).transform(X[:9])
    for dtype, far in (("f8", 1e6), ("f8", 1e300), ("f4", 1e6), ("f4", 3e38)):
        mixed = model.transform(np.vstack([X[:9], X[:1] + far]).astype(dtype))
        assert np.isfinite(mixed).all()
        assert_allclose(
            mixed[:9], model.transform(X[:9].astype(dtype)), atol=1e-12 if dtype == "f8" else 1e-6
        )
    assert_allclose(model.transform(X[:9] + 1e-9), images, atol=1e-6)
    assert model.transform(X[:1]).shape == (1, 2)


CAPPED = """
import resource, numpy as np, pytest
from scipy import sparse
from kernel_eigenmaps import *
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, resource.RLIM_INFINITY))
rng = np.random.default_rng(0)
for X, model, parameter in [
    (rng.random((200_000, 3)), KernelEigenmap(radius=np.inf), "radius"),
    (rng.random((200_000, 3)), LaplacianEigenmap(radius=0.5), "radius"),
    (rng.random((30_000, 20)), LocalityPreservingProjection(radius=9.0), "radius"),
    (rng.random((200_000, 3)), LaplacianEigenmap(n_neighbors=50_000), "n_neighbors"),
    (rng.random((30_000, 60)), KernelEigenmap(n_kernels=30_000, local_dim=50), "n_kernels"),
    (rng.random((30_000, 3)), KernelEigenmap(1500), "n_components"),
    (rng.random((30_000, 9)), KernelEigenmap(n_kernels=9000, n_active=None), "n_kernels"),
]:
    with pytest.raises(MemoryError, match=f"would need about [0-9,.]+ GB.*Lower {parameter}"):
        model.set_params(n_jobs=1).fit(X)
with pytest.raises(MemoryError, match="would need about .* sparse matrix"):
    LaplacianEigenmap(metric="affinity").fit(np.broadcast_to(np.float32(1), (14_000, 14_000)))
with pytest.raises(MemoryError, match="would need about .* metric='seuclidean'"):
    LaplacianEigenmap(metric="mahalanobis").fit(sparse.eye_array(50, 50_000))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce RLIMIT_AS")
def test_impossible_requests_are_refused_under_a_memory_cap():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread reserves addresses
    child = subprocess.run(
        [sys.executable, "-c", CAPPED], capture_output=True, text=True, env=environment
    )
    assert child.returncode == 0, child.stderr
