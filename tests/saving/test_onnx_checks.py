"""An export is run before it is returned."""

import numpy as np
import pandas as pd
import pytest
import skl2onnx
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import preprocessing as pre
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.decomposition import KernelPCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.kernel_approximation import Nystroem
from sklearn.neighbors import KNeighborsTransformer
from sklearn.pipeline import make_pipeline, make_union

from kernel_eigenmaps import KernelEigenmap, KernelSpectralClustering, KernelTSNE, to_onnx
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


def test_a_wrong_converter_is_refused_unless_it_is_right_for_the_users_rows():
    pipeline = after(pre.MaxAbsScaler(clip=True))
    with pytest.raises(ValueError, match=r"step MaxAbsScaler wrongly.*For the row \[.*as check"):
        to_onnx(pipeline)
    with pytest.raises(ValueError, match=r"For the row \[.*step MaxAbsScaler wrongly"):
        to_onnx(pipeline, check=5 * ROWS)
    (Y,) = outputs_of(to_onnx(pipeline, check=ROWS), ROWS.astype("f4"))
    assert_allclose(Y, pipeline.transform(ROWS), atol=1e-4)


@pytest.mark.parametrize(
    "step",
    [
        pre.Binarizer(threshold=1),
        *(pre.Normalizer(norm) for norm in ("l1", "l2", "max")),
        TfidfTransformer(),
        TfidfTransformer(sublinear_tf=True, norm="l1"),
        TfidfTransformer(use_idf=False, norm=None),
    ],
    ids=str,
)
def test_common_steps_are_right_even_for_a_row_of_zeros(step):
    X = COUNTS if isinstance(step, TfidfTransformer) else COUNTS - 2
    pipeline, rows = after(step, X=X), np.vstack([X, np.zeros(4), [np.nan, 1, 1, 1]])
    (Y,) = outputs_of(to_onnx(pipeline), rows.astype("f4"))
    assert_allclose(Y[:-1], pipeline.transform(rows[:-1]), atol=1e-4)
    assert np.isnan(Y[-1]).all()


@pytest.mark.parametrize(
    "step", [KNNImputer(), KernelPCA(3), Nystroem(n_components=5), KNeighborsTransformer()], ids=str
)
def test_a_step_that_keeps_training_rows_is_refused(step):
    with pytest.raises(TypeError, match=f"{type(step).__name__}: it keeps training rows"):
        to_onnx(after(make_union(step, pre.StandardScaler())), check=ROWS)


def test_float32_is_refused_where_it_would_move_the_rows_of_a_picture():
    def pipeline(offset):
        return make_pipeline(pre.StandardScaler(), KernelTSNE(random_state=0)).fit(ROWS + offset)

    with pytest.raises(ValueError, match=r"too coarse for this StandardScaler.*np\.float64"):
        to_onnx(pipeline([1e5, 0, 0, 0]))
    ordinary, rows = pipeline([2000, 0, 0, 0]), ROWS + np.array([2000, 0, 0, 0])
    (Y,) = outputs_of(to_onnx(ordinary), rows.astype("f4"))
    assert_allclose(Y, ordinary.transform(rows), atol=0.01 * Y.std())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("step", "X"),
    [
        (pre.PolynomialFeatures(), ROWS),
        (SimpleImputer(), GAPS),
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
    with pytest.raises(ValueError, match="SimpleImputer works in float32"):
        to_onnx(pipeline, dtype=np.float64)
    with pytest.raises(ValueError, match=r"float32.*SimpleImputer"):
        to_onnx(pipeline, dtype=np.float64, check=times)


def test_check_may_be_a_frame_in_another_order_or_an_array():
    frame = pd.DataFrame(ROWS, columns=list("abcd"))
    pipeline = after(make_column_transformer((pre.StandardScaler(), ["d", "a"])), X=frame)
    graphs = [to_onnx(pipeline, check=rows) for rows in (None, frame[list("dcba")], ROWS)]
    assert graphs[0] == graphs[1] == graphs[2]
    with pytest.raises(ValueError, match="check has 3 columns, but the model takes 4"):
        to_onnx(pipeline, check=ROWS[:, :3])


def test_check_may_have_text_that_the_pipeline_drops():
    frame = pd.DataFrame(ROWS, columns=list("abcd")).assign(name="text")
    pipeline = after(make_column_transformer((pre.MaxAbsScaler(clip=True), list("abc"))), X=frame)
    to_onnx(pipeline, check=frame)
    with pytest.raises(ValueError, match="step MaxAbsScaler wrongly"):
        to_onnx(pipeline, check=frame.assign(a=50))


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
        to_onnx(after(pre.StandardScaler()))
