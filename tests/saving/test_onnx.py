"""An exported graph, under ONNX Runtime, against the model that it came from."""

from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelExtension,
    KernelSpectralClustering,
    KernelTSNE,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    load,
    to_onnx,
)
from kernel_eigenmaps._saving.onnx_export import search
from tests import gallery

pytestmark = pytest.mark.filterwarnings(
    "ignore:The map is far", "ignore:X does not have valid", "ignore:The graph is disconnected"
)
SAVED = [
    path
    for path in sorted(Path(__file__).parent.glob("format*/*.joblib"))
    if not any(
        word in path.stem for word in ("exact", "jaccard", "mahal", "precomp", "affinity", "ref")
    )
]
SETTINGS = [
    {},
    {"metric": "cosine"},
    {"local_dim": 2},
    {"local_dim": 0, "n_active": None, "n_kernels": 30},
    {"bandwidth": 1e12, "n_kernels": 40},
    *(
        {"variant": variant, "normalize_kernels": False, "n_kernels": 12, **more}
        for variant in ("raw", "affine", "reweighted", "stochastic")
        for more in ({}, {"n_active": 8, "local_dim": 1})
    ),
]


def outputs_of(graph, X):
    """They must be the same with the runtime's optimisations on and off."""
    onnx.checker.check_model(graph, full_check=True)
    levels, found = onnxruntime.GraphOptimizationLevel, []
    for level in (levels.ORT_ENABLE_ALL, levels.ORT_DISABLE_ALL):
        options = onnxruntime.SessionOptions()
        options.graph_optimization_level, options.intra_op_num_threads = level, 1
        session = onnxruntime.InferenceSession(graph.SerializeToString(), options)
        found.append(session.run(None, {"X": X}))
    for optimized, plain in zip(*found, strict=True):
        assert_allclose(optimized, plain, rtol=1e-5, atol=1e-9)
    return found[0]


def exported(model, X):
    graph = to_onnx(model)
    assert {node.domain for node in graph.graph.node} == {""}
    return outputs_of(graph, X)[0]


def assert_agrees(model, X):
    X = np.asarray(X, np.float32)
    found = exported(model, X)
    if hasattr(model, "predict"):
        assert found.dtype == np.int64
        assert_array_equal(found, model.predict(X))
        return
    if hasattr(model, "novelty"):
        novelty = outputs_of(to_onnx(model, novelty=True), X)[1]
        assert_allclose(novelty, model.novelty(X), rtol=1e-3, atol=1e-3)
    expected = model.transform(X)
    assert (found.dtype, found.shape) == (np.float32, expected.shape)
    spread = getattr(model, "embedding_", expected).std(axis=0)
    assert (np.abs(found - expected) <= 1e-3 * spread + 1e-6 * np.abs(expected)).all()


def queries_for(X):
    """Training rows, rows between them, and far ones."""
    noise = np.random.default_rng(0).normal(size=(4, 40, X.shape[1])) * X.std()
    return np.vstack([X[:40], *(X[:40] + noise * np.reshape([0.05, 3, 1e3, 1e6], (4, 1, 1)))])


@pytest.mark.filterwarnings("ignore:The kernels are too narrow")
@pytest.mark.parametrize("n_features", [3, 20])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_every_kind_of_kernel_map(settings, n_features):
    X = np.column_stack([gallery.sheet(600, n_features), np.full(600, 2.0)])
    assert_agrees(KernelEigenmap(3, random_state=0, **settings).fit(X), queries_for(X))


@pytest.mark.parametrize(
    "model",
    [
        KernelEigenmap(random_state=0),
        KernelExtension(PCA(2), random_state=0),
        LocalityPreservingProjection(),
        LocalityPreservingProjection(variant="raw", metric="cosine"),
        KernelSpectralClustering(4, random_state=0),
        KernelSpectralClustering(4, assign_labels="cluster_qr", random_state=0),
        KernelSpectralClustering(3, eigenmap=KernelExtension(PCA(2)), random_state=0),
        KernelSpectralClustering(3, eigenmap=LocalityPreservingProjection(), random_state=0),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e4, 1), (0, 1e-20), (0, 1e20)])
def test_every_estimator_at_any_offset_and_scale(model, offset, scale):
    if scale != 1 and "PCA" in repr(model):
        scale = scale**0.5  # coordinates have narrower limits than features
    X = (gallery.sheet(600, 6) * scale + offset).astype(np.float32)
    assert_agrees(
        model.fit(X.astype(np.float64)), queries_for(X.astype(np.float64) - offset) + offset
    )


@pytest.mark.parametrize("gap", [1e4, 1e9])
def test_a_tight_group_far_from_the_others(gap):
    near, far = gallery.sheet(300, 6), gallery.sheet(500, 6, seed=1) * gap / 100 + gap
    coordinates = np.vstack([near[:, :2], np.zeros((500, 2))])
    assert_agrees(KernelExtension(random_state=0).fit(np.vstack([near, far]), coordinates), near)


@pytest.mark.parametrize("settings", [{}, {"n_components": 3, "metric": "cosine"}], ids=str)
def test_rows_settle_as_they_do_in_python(settings):
    X, new = np.split(np.random.default_rng(0).permutation(gallery.clumps()), [2500])
    assert_agrees(KernelTSNE(random_state=0, **settings).fit(X), new)


def test_wide_float32_rows_on_a_flat():
    X = gallery.sheet(3000, 400).astype(np.float32)
    model = KernelExtension(random_state=0).fit(X, np.sign(X[:, :2]))
    assert model._model.basis.subspace.directions is not None
    assert_agrees(model, queries_for(X))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_saved_models_of_every_format(path):
    with np.load(path.with_suffix(".expected.npz")) as stored:
        assert_agrees(load(path.with_suffix(".npz")), stored["queries"])


def test_any_batch_size_and_rows_that_are_not_finite():
    X = gallery.sheet(600, 6).astype(np.float32)
    model, clusters = KernelEigenmap().fit(X), KernelSpectralClustering(3).fit(X)
    assert exported(model, X[:1]).shape == (1, 2)
    X[0, 0], X[1, 5] = np.nan, np.inf
    assert np.isnan(exported(model, X[:3])).all(axis=1).tolist() == [True, True, False]
    assert exported(clusters, X[:3]).tolist() == [-1, -1, clusters.labels_[2]]


@pytest.mark.parametrize("n_features", [3, 90])
def test_rows_that_tie_with_every_kernel_or_lie_far_out_get_finite_images(n_features):
    rng, size = np.random.default_rng(0), n_features // 3
    X = np.hstack([np.eye(size)[rng.integers(size, size=2000)] for _ in range(3)]).astype("f4")
    X = gallery.roll(2000).astype("f4") if n_features == 3 else X
    model = KernelEigenmap(n_refine=0, random_state=0).fit(X[:1500])
    assert_agrees(model, X[1500:])
    for far in (1e20, 3e38):
        rows = np.column_stack([np.full(20, far, "f4"), X[:20, 1:]])
        assert all(np.isfinite(y).all() for y in outputs_of(to_onnx(model, novelty=True), rows))


def test_wide_rows_are_not_copied_for_each_kernel():
    model = KernelEigenmap(random_state=0).fit(gallery.sheet(700, 300))
    graph = onnx.shape_inference.infer_shapes(to_onnx(model)).graph
    shapes = [[axis.dim_value for axis in v.type.tensor_type.shape.dim] for v in graph.value_info]
    per_row = [np.prod(shape[1:]) for shape in shapes if shape and not shape[0]]
    assert max(per_row) == len(model.centers_)


def test_a_huge_file_is_warned_of():
    model = KernelEigenmap(metric="cosine").fit(gallery.documents(2000, 20_000, 30)[0])
    with pytest.warns(UserWarning, match=r"will take \d\d MB.*TruncatedSVD"):
        to_onnx(model)


class Doubled(KernelEigenmap):
    def transform(self, X):
        return 2 * super().transform(X)


def test_the_rest_is_refused_with_its_reason(monkeypatch):
    X = gallery.sheet(100, 4)
    for model, error, reason in [
        (KernelEigenmap(), NotFittedError, "not fitted"),
        (KernelEigenmap(metric="manhattan").fit(X), ValueError, "manhattan"),
        (KernelEigenmap(metric="precomputed").fit(cdist(X, X)), ValueError, "precomputed"),
        (LaplacianEigenmap().fit(X), TypeError, "training rows"),
        (make_pipeline(KernelEigenmap(), PCA()).fit(X), TypeError, "PCA.*skl2onnx.to_onnx"),
        (PCA().fit(X), TypeError, "is a PCA"),
        (Doubled().fit(X), TypeError, "transform of its own"),
    ]:
        with pytest.raises(error, match=reason):
            to_onnx(model)
    monkeypatch.setattr(search, "_MOST_DENSE_VALUES", 100)
    with pytest.raises(ValueError, match="no sparse product"):
        to_onnx(load(Path(__file__).parent / "format2" / "kernel_sparse_centers.npz"))
