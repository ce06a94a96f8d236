"""Whole pipelines as one graph with one input."""

import numpy as np
import pandas as pd
import pytest
import skl2onnx
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import preprocessing as pre
from sklearn.cluster import KMeans
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.feature_selection import VarianceThreshold
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.manifold import Isomap
from sklearn.pipeline import make_pipeline, make_union

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelExtension,
    KernelSpectralClustering,
    LocalityPreservingProjection,
    to_onnx,
)
from tests import gallery
from tests.saving.test_onnx import outputs_of

FRAME = pd.DataFrame(gallery.sheet(700, 8).astype("f4").astype(float), columns=list("abcdefgh"))
FRAME["h"] = (FRAME["h"] > 0.5) * 1.0
BY_NAME = ColumnTransformer(
    [
        ("scaled", make_pipeline(SimpleImputer(), pre.StandardScaler()), ["c", "a"]),
        ("reduced", PCA(2), slice("d", "f")),
        ("coded", pre.OneHotEncoder(), ["h"]),
        ("gone", "drop", ["g"]),
    ],
    remainder="passthrough",
    transformer_weights={"coded": 0.1},
)
FRONTS = [
    [pre.StandardScaler(), PCA(5, whiten=True)],
    [SimpleImputer(), pre.RobustScaler(), "passthrough", VarianceThreshold()],
    [make_pipeline(pre.MinMaxScaler(), pre.Normalizer()), TruncatedSVD(4)],
    [make_union(PCA(2), pre.MaxAbsScaler())],
    [KMeans(5, random_state=0)],
    [FrozenEstimator(pre.StandardScaler().fit(FRAME)), LocalityPreservingProjection(3)],
    [BY_NAME],
]
pytestmark = pytest.mark.filterwarnings("ignore:The (graph is disconnected|map is far)")


@pytest.mark.parametrize("front", FRONTS, ids=lambda steps: type(steps[0]).__name__)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.filterwarnings("ignore:skl2onnx converts the step Normalizer")
def test_a_pipeline_fitted_on_a_frame_has_one_input(front, dtype):
    pipeline = make_pipeline(*front, KernelEigenmap(random_state=0)).fit(FRAME[:600])
    graph = to_onnx(pipeline, dtype=dtype, novelty=True)
    assert [given.name for given in graph.graph.input] == ["X"]
    Y, novelty = outputs_of(graph, FRAME.to_numpy(dtype))
    assert Y.dtype == novelty.dtype == dtype
    assert_allclose(Y, pipeline.transform(FRAME), atol=2e-3)
    assert_allclose(novelty, pipeline[-1].novelty(pipeline[:-1].transform(FRAME)), atol=5e-3)


def test_a_clustering_may_have_steps_before_it_and_within_it():
    inner = make_pipeline(pre.StandardScaler(), KernelEigenmap(3))
    pipeline = make_pipeline(SimpleImputer(), KernelSpectralClustering(4, eigenmap=inner))
    X = FRAME.to_numpy("f4", copy=True)
    X[::9, 2] = np.nan
    assert_array_equal(outputs_of(to_onnx(pipeline.fit(X)), X)[0], pipeline.predict(X))


@pytest.mark.parametrize(
    "ours", [KernelEigenmap(4), KernelExtension(PCA(2)), LocalityPreservingProjection()], ids=repr
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_skl2onnx_converts_ours_before_a_classifier(ours, dtype):
    X, classes = FRAME.to_numpy(dtype), (FRAME["a"] > 0.5).to_numpy(int)
    pipeline = make_pipeline(pre.StandardScaler(), ours, LogisticRegression()).fit(X, classes)
    graph = skl2onnx.to_onnx(pipeline, X[:1], options={"zipmap": False})
    assert_allclose(outputs_of(graph, X)[1], pipeline.predict_proba(X), atol=1e-3)


def test_skl2onnx_converts_a_clustering_and_asks_for_a_late_enough_opset():
    X = FRAME.to_numpy("f4")
    model = make_pipeline(KernelEigenmap(4), KernelSpectralClustering(3)).fit(X)
    assert_array_equal(outputs_of(skl2onnx.to_onnx(model, X[:1]), X)[0], model.predict(X))
    with pytest.raises(ValueError, match="target_opset=18"):
        skl2onnx.to_onnx(model, X[:1], target_opset=15)


@pytest.mark.parametrize(
    ("step", "X"),
    [
        (Isomap(n_neighbors=400), FRAME),
        (pre.FunctionTransformer(np.tanh), FRAME),
        (TfidfVectorizer(), [f"w{i} w{i + 1} w{i + 2}" for i in range(50)]),
        (pre.OrdinalEncoder(), [[f"w{i}"] for i in range(50)]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_step_that_cannot_be_converted_is_named(step, X):
    with pytest.raises(TypeError, match=f"cannot convert the step {type(step).__name__}"):
        to_onnx(make_pipeline(step, KernelEigenmap()).fit(X))


@pytest.mark.parametrize(
    "steps",
    [
        [KernelEigenmap()],
        [LocalityPreservingProjection()],
        *([step, KernelEigenmap()] for step in (pre.StandardScaler(), pre.MinMaxScaler())),
        *([step, KernelEigenmap()] for step in (pre.RobustScaler(), PCA(svd_solver="full"))),
    ],
    ids=lambda steps: type(steps[0]).__name__,
)
def test_unix_times_are_too_coarse_in_float32_and_right_in_float64(steps):
    X = gallery.roll() + np.array([0, 0, 1.7e9])
    pipeline = make_pipeline(*steps).fit(X)
    with pytest.raises(ValueError, match=r"too coarse.*dtype=np.float64"):
        to_onnx(pipeline)
    (Y,) = outputs_of(to_onnx(pipeline, dtype=np.float64), X)
    assert_allclose(Y, pipeline.transform(X), atol=1e-4)


@pytest.mark.parametrize(
    ("asked", "complaint"),
    [
        ({"dtype": int}, "dtype must"),
        ({"novelty": "yes"}, "novelty must"),
        ({"novelty": True}, "kernels"),
    ],
)
def test_what_cannot_be_given_is_refused(asked, complaint):
    with pytest.raises(ValueError, match=complaint):
        to_onnx(LocalityPreservingProjection().fit(FRAME), **asked)
