"""The wrong thing is put right, refused or warned of; and odd but valid calls work."""

import pickle
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits, load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelExtension,
    KernelSpectralClustering,
    LaplacianEigenmap,
    LocalityPreservingProjection,
    load,
    neighbor_graph,
)
from kernel_eigenmaps._core.metric import NAMES
from tests import gallery
from tests.api.robustness.subjects import apply, clustering, each_estimator

DIGITS = load_digits().data[:300]
BITS = DIGITS[:100] > 7
pytestmark = pytest.mark.filterwarnings("ignore:The (map is far|graph is disconnected)")


def extension(**settings):
    return KernelExtension(PCA(2), **settings)


@pytest.mark.parametrize("half", [np.triu, np.tril, lambda D: sparse.csr_array(np.tril(D))])
def test_one_triangle_of_distances_is_mirrored(half):
    table = squareform(pdist(gallery.roll(300)))
    expected = LaplacianEigenmap(metric="precomputed").fit_transform(table)
    model = LaplacianEigenmap(metric="precomputed").fit(half(table))
    assert_allclose(model.embedding_, expected, atol=1e-9)
    assert sparse.issparse(half(table)) or np.allclose(model.transform(half(table)), expected)


def test_a_vector_of_pairs_points_to_squareform():
    X = gallery.roll(30)
    for call in (
        lambda: KernelEigenmap(metric="precomputed").fit(pdist(X)),
        lambda: KernelSpectralClustering(metric="affinity").fit(list(pdist(X))),
        lambda: KernelEigenmap().fit(X, graph=pdist(X)),
    ):
        with pytest.raises(ValueError, match="squareform"):
            call()


@each_estimator
@pytest.mark.parametrize(
    ("X", "remedy"),
    [
        ("cells.csv", "read_csv"),
        (Path("cells.npy"), "numpy.load"),
        (anndata.AnnData(DIGITS), "obsm"),
    ],
)
def test_what_only_holds_the_data_is_refused_with_what_to_pass(make, X, remedy):
    with pytest.raises(ValueError, match=remedy):
        make().fit(X)
    with pytest.raises(TypeError, match=remedy):
        apply(make().fit(DIGITS), X)


@pytest.mark.parametrize("make", [*gallery.EMBEDDERS, clustering, extension])
@pytest.mark.parametrize("labels", [400.0 + 4 * np.arange(64), range(64)], ids=["nm", "default"])
def test_columns_labelled_by_numbers_must_keep_their_order(make, labels, tmp_path):
    frame = pd.DataFrame(DIGITS, columns=labels)
    make(random_state=0).fit(frame).save(tmp_path / "model.npz")
    model = load(tmp_path / "model.npz")
    expected = apply(model, frame)
    for same in (DIGITS, pd.DataFrame(DIGITS), frame.rename(columns=np.float32)):
        assert_array_equal(apply(model, same), expected)
    for other in (frame.iloc[:, ::-1], frame.iloc[:, ::-1].rename(columns=str)):
        with pytest.raises(ValueError, match=r"same order\. Column 0"):
            apply(model, other)
    assert not hasattr(model, "feature_names_in_")


def test_other_wavelengths_are_refused():
    frame = pd.DataFrame(DIGITS, columns=400.0 + 4 * np.arange(64))
    model = KernelEigenmap().partial_fit(frame).partial_fit(frame)
    with pytest.raises(ValueError, match=r"labelled 404\.0, and was 400\.0"):
        model.partial_fit(frame.rename(columns=lambda nm: nm + 4))


@pytest.mark.parametrize("make", [*gallery.EMBEDDERS, clustering, extension])
@pytest.mark.parametrize("function", [np.dot, lambda a, b: np.exp(-np.abs(a - b).mean())])
def test_a_similarity_is_refused_as_a_metric(make, function):
    with pytest.raises(ValueError, match="looks like a similarity"):
        make(metric=function).fit(DIGITS[:50])


@pytest.mark.parametrize("make", [KernelEigenmap, LaplacianEigenmap, clustering, extension])
def test_a_query_gets_the_checks_of_a_fit(make):
    degrees = np.random.default_rng(0).uniform([-1, 70], [1, 120], (200, 2))
    with pytest.raises(ValueError, match="radians"):
        apply(make(metric="haversine").fit(np.radians(degrees)), degrees[:1])
    with pytest.warns(UserWarning, match="X != 0"):
        apply(make(metric="jaccard").fit(BITS), DIGITS[:5])


@pytest.mark.parametrize(
    ("metric", "first", "then"),
    [
        ("minkowski", {"p": 1}, {"p": 4}),
        ("minkowski", {"p": 1}, None),
        ("seuclidean", None, {"V": np.ones(3)}),
        (lambda a, b, unit: np.abs(a - b).sum() / unit, {"unit": 1}, {"unit": 2}),
    ],
)
def test_partial_fit_refuses_a_change_of_metric_params(metric, first, then):
    X = gallery.roll(100)
    model = KernelEigenmap(metric=metric, metric_params=first).partial_fit(X).partial_fit(X)
    with pytest.raises(ValueError, match="change of metric_params"):
        model.set_params(metric_params=then).partial_fit(X)


def with_id(X, first):
    numbers = np.arange(len(X))[:, None]
    return np.hstack([numbers, X] if first else [X, numbers])


@pytest.mark.parametrize("make", [*gallery.EMBEDDERS, clustering, extension])
@pytest.mark.parametrize(
    ("X", "named"),
    [
        (load_wine(as_frame=True).data, "Column 'proline' "),
        (load_breast_cancer(as_frame=True).data, "Columns 'worst area' and 'mean area' "),
        (with_id(load_iris().data, first=True), "Column 0 "),
        (with_id(PCA(5).fit_transform(DIGITS / 16), first=True), "Column 0 "),
        (with_id(DIGITS / 16, first=False), "Column 64 "),
    ],
    ids=["wine", "cancer", "iris", "components", "digits"],
)
def test_columns_that_decide_the_graph_alone_are_named(make, X, named):
    with pytest.warns(UserWarning, match=f"{named}.*StandardScaler"):
        make().fit(X)


def peaceful_tables():
    rng = np.random.default_rng(0)
    peak = rng.random((300, 1)) * np.exp(-((np.arange(100) - 40.3) ** 2) / 0.7)
    terrain = np.hstack([rng.random((300, 3)) * [300, 100, 3], rng.random((300, 3)) * [0.1, 1, 9]])
    return {
        "iris": load_iris().data,
        "diabetes": load_diabetes().data,
        "scaled wine": StandardScaler().fit_transform(load_wine().data),
        "components": PCA().fit_transform(load_wine().data)[::2],
        "spectra": peak + 1e-3 * rng.random((300, 100)),
        "images": DIGITS,
        "strip": rng.random((300, 3)) * [100, 1, 1],
        "terrain": terrain,
        "one outlier": np.vstack([load_iris().data, [1e5, 0, 0, 0]]),
    }


@pytest.mark.parametrize("name", peaceful_tables())
def test_ordinary_tables_get_no_word_on_their_scales(name, recwarn):
    neighbor_graph(peaceful_tables()[name], on_disconnected="keep")
    assert not recwarn.list


def tanimoto(a, b):
    return 1 - (a & b).sum() / (a | b).sum()


@pytest.mark.parametrize("kind", [KernelEigenmap, LaplacianEigenmap])
@pytest.mark.parametrize("dtype", [bool, "u1", "i8"])
def test_a_function_gets_the_users_own_type(kind, dtype):
    expected = kind(metric="jaccard", random_state=0).fit(BITS[:80]).transform(BITS[80:])
    model = kind(metric=tanimoto, random_state=0).fit(BITS[:80].astype(dtype))
    for new in (BITS[80:], BITS[80:] * 1.0):
        assert_allclose(pickle.loads(pickle.dumps(model)).transform(new), expected, atol=1e-6)


@pytest.mark.parametrize("X", [BITS, (15 * DIGITS[:100]).astype("u1")], ids=["bool", "uint8"])
def test_a_function_that_needs_floats_still_gets_them(X):
    found = neighbor_graph(X, metric=lambda a, b: np.square(a - b).sum())
    assert abs(found - neighbor_graph(X * 1.0, metric="sqeuclidean")).max() < 1e-9


@pytest.mark.parametrize("make", [KernelEigenmap, LaplacianEigenmap, clustering])
def test_nan_reaches_a_function(make):
    X = np.where(np.random.default_rng(0).random((80, 64)) < 0.1, np.nan, DIGITS[:80])
    found = make(metric=lambda a, b: np.nansum(np.abs(np.nan_to_num(a) - np.nan_to_num(b))))
    expected = make(metric="manhattan", random_state=0).fit(np.nan_to_num(X))
    found = apply(found.set_params(random_state=0).fit(X), X)
    assert_allclose(found, apply(expected, np.nan_to_num(X)), atol=1e-6)


def test_a_linear_map_refuses_nan_under_a_function():
    with pytest.raises(ValueError, match="NaN"):
        LocalityPreservingProjection(metric=lambda a, b: np.nansum(abs(a - b))).fit(
            np.vstack([DIGITS[:30], [np.nan, *DIGITS[30, 1:]]])
        )


def test_the_clusterings_eigenmap_may_impute_and_encode():
    frame = pd.DataFrame(DIGITS).rename(columns=str).assign(site=np.resize(["a", "b"], 300))
    frame.iloc[::7, 5] = np.nan
    front = make_column_transformer((OneHotEncoder(), ["site"]), remainder=SimpleImputer())
    for X, step in ((frame, front), (frame.iloc[:, :64].to_numpy(), SimpleImputer())):
        model = clustering(eigenmap=make_pipeline(step, KernelEigenmap()), random_state=0).fit(X)
        assert_array_equal(model.predict(X), model.labels_)
    with pytest.raises(ValueError, match="NaN"):
        clustering(eigenmap=make_pipeline(StandardScaler(), KernelEigenmap())).fit(X)


def test_the_clusterings_eigenmap_may_be_frozen():
    fitted = KernelEigenmap(random_state=0).fit(DIGITS)
    model = clustering(eigenmap=FrozenEstimator(fitted), assign_labels="cluster_qr").fit(
        DIGITS[:200]
    )
    assert_array_equal(model.eigenmap_.transform(DIGITS), fitted.transform(DIGITS))
    assert_array_equal(model.predict(DIGITS)[:200], model.labels_)
    with pytest.raises(ValueError, match="frozen"):
        model.fit(DIGITS, graph=neighbor_graph(DIGITS))


def test_a_graph_reaches_the_eigenmap_under_metadata_routing():
    inner = make_pipeline(StandardScaler(), make_pipeline(KernelEigenmap()))
    model, W = clustering(eigenmap=inner, random_state=0), neighbor_graph(DIGITS, 30)
    expected = model.fit_predict(DIGITS, graph=W)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(model.fit_predict(DIGITS, graph=W), expected)


def test_even_the_embedders_own_weights_are_refused_beside_an_eigenmap():
    with pytest.raises(ValueError, match="weights would have no effect"):
        clustering(eigenmap=KernelEigenmap(), weights="inverse").fit(DIGITS)


def test_an_older_clustering_with_those_weights_can_still_be_fitted_again():
    saved = clustering(eigenmap=KernelEigenmap(), weights="inverse").__getstate__()
    model = clustering()
    model.__setstate__(saved | {"format_version": 2})
    assert model.weights == "auto"
    assert len(model.fit_predict(DIGITS)) == 300


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"precomputed", "affinity", "haversine"}))
def test_every_name_that_is_offered_works(name):
    assert neighbor_graph(BITS, metric=name).nnz >= 12 * len(BITS)
