"""An export is run before it is returned."""

import warnings

import numpy as np
import pandas as pd
import pytest
import skl2onnx
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import preprocessing as pre
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.pipeline import make_pipeline, make_union

from kernel_eigenmaps import KernelEigenmap, KernelSpectralClustering, to_onnx
from kernel_eigenmaps._saving.onnx_export import foreign
from kernel_eigenmaps._saving.onnx_export import model as whole_graph
from tests.saving.test_onnx import outputs_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:The (graph is disconnected|map is far)|n_kernels=12"
)
ROWS = np.random.default_rng(0).normal(size=(300, 4)).astype("f4").astype(float)
COUNTS = np.random.default_rng(0).poisson(2, (300, 4)) + np.eye(4)[np.arange(300) % 4]
GAPS = np.where(np.arange(1200).reshape(300, 4) % 23 == 0, np.nan, ROWS)


def after(*steps, X=ROWS):
    pipeline = make_pipeline(*steps, KernelEigenmap(n_kernels=12, random_state=0))
    return pipeline.fit(X, np.arange(len(X)) % 4)


@pytest.mark.parametrize(
    ("step", "X", "rows"),
    [
        (pre.Binarizer(), COUNTS, COUNTS),
        (pre.Normalizer("max"), ROWS, ROWS),
        (pre.Normalizer(), ROWS, 0 * ROWS[:1]),
        (TfidfTransformer(sublinear_tf=True), COUNTS, COUNTS),
        (pre.MaxAbsScaler(clip=True), ROWS, 5 * ROWS),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_wrong_converter_is_warned_of_and_refused_on_the_users_rows(step, X, rows):
    pipeline, name = after(step, X=X), type(step).__name__
    with pytest.warns(UserWarning, match=rf"step {name} wrongly.*For the row \["):
        to_onnx(pipeline)
    refusal = pytest.raises(ValueError, match=rf"For the row \[.*step {name} wrongly")
    with warnings.catch_warnings(action="ignore"), refusal:
        to_onnx(pipeline, check=rows)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("step", "X"),
    [
        (pre.PolynomialFeatures(), ROWS),
        (KNNImputer(), GAPS),
        (make_union(pre.StandardScaler(), KMeans(3, random_state=0)), ROWS),
        (make_pipeline("passthrough"), ROWS),
    ],
    ids=lambda value: type(value).__name__,
)
def test_steps_that_convert_alone_do_so_in_a_pipeline(step, X, dtype):
    pipeline = after(step, X=X)
    (Y,) = outputs_of(to_onnx(pipeline, dtype=dtype, check=X), X.astype(dtype))
    assert_allclose(Y, pipeline.transform(X), atol=2e-3)


@pytest.mark.parametrize(
    ("step", "X"),
    [(LinearDiscriminantAnalysis(), ROWS), (SimpleImputer(add_indicator=True), GAPS)],
    ids=lambda value: type(value).__name__,
)
def test_a_step_whose_graph_does_not_run_is_refused(step, X):
    with pytest.raises(TypeError, match=f"step {type(step).__name__}.*does not run"):
        to_onnx(after(step, X=X))


def test_an_imputer_is_named_where_its_float32_rounds_unix_times():
    times = ROWS * [100, 1, 1, 1] + [1.7e9, 0, 0, 0]
    pipeline = after(SimpleImputer(), pre.StandardScaler(), X=times)
    with pytest.warns(UserWarning, match="SimpleImputer works in float32"):
        to_onnx(pipeline, dtype=np.float64)
    refusal = pytest.raises(ValueError, match=r"float32.*SimpleImputer")
    with warnings.catch_warnings(action="ignore"), refusal:
        to_onnx(pipeline, dtype=np.float64, check=times)


def test_check_may_be_a_frame_in_another_order_or_an_array():
    frame = pd.DataFrame(ROWS, columns=list("abcd"))
    pipeline = after(make_column_transformer((pre.StandardScaler(), ["d", "a"])), X=frame)
    graphs = [to_onnx(pipeline, check=rows) for rows in (None, frame[list("dcba")], ROWS)]
    assert graphs[0] == graphs[1] == graphs[2]
    with pytest.raises(ValueError, match="check has 3 columns, but the model takes 4"):
        to_onnx(pipeline, check=ROWS[:, :3])


def test_a_clustering_over_a_pipeline_runs_within_skl2onnx():
    inner = make_pipeline(pre.StandardScaler(), KernelEigenmap(3))
    model = KernelSpectralClustering(3, eigenmap=inner, random_state=0).fit(ROWS)
    to_onnx(model, check=ROWS)
    rows = ROWS.astype(np.float32)
    assert_array_equal(outputs_of(skl2onnx.to_onnx(model, rows[:1]), rows)[0], model.predict(ROWS))


def test_without_the_runtime_it_says_that_nothing_was_checked(monkeypatch):
    for module in (foreign, whole_graph):
        monkeypatch.setattr(module, "has_runtime", lambda: False)
    with pytest.warns(UserWarning, match="has checked nothing"):
        to_onnx(after(pre.Binarizer(), X=COUNTS))
