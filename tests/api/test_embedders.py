"""Promises that all three embedders make."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ortho_group
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps.metrics import distortion
from tests import gallery, reference

pytestmark = pytest.mark.parametrize("Embedder", gallery.EMBEDDERS)
each_data = pytest.mark.parametrize("make", [gallery.roll, gallery.sheet])


@each_data
def test_scale_sign_and_least_distortion(Embedder, make):
    X = make()
    model, W = Embedder(3, random_state=0).fit(X), neighbor_graph(X)
    assert_allclose(model.embedding_, reference.standardized(model.embedding_, W))
    assert_allclose(model.transform(X), model.embedding_, atol=1e-10)
    assert_array_equal(clone(model).fit_transform(X), model.embedding_)
    assert distortion(model.embedding_, W) >= LaplacianEigenmap(3).fit(X).eigenvalues_.sum() - 1e-12


@each_data
def test_moving_rotating_and_rescaling_change_nothing(Embedder, make):
    X, new = make(), make(40, seed=1)
    rotation = ortho_group.rvs(X.shape[1], random_state=0)
    expected = Embedder(random_state=0).fit(X).transform(new)
    moved = Embedder(random_state=0).fit(37 * X @ rotation + 100)
    assert_allclose(moved.transform(37 * new @ rotation + 100), expected, atol=1e-6)


@each_data
def test_a_batch_equals_its_rows_one_by_one(Embedder, make):
    model, new = Embedder(random_state=0).fit(make()), make(30, seed=1)
    assert_allclose(
        model.transform(new), np.vstack([model.transform(r[None]) for r in new]), atol=1e-12
    )


@each_data
def test_the_number_of_threads_changes_nothing(Embedder, make):
    X = make(5000)
    one, three = (Embedder(random_state=0, n_jobs=n).fit(X) for n in (1, 3))
    assert_allclose(one.transform(X), three.transform(X), atol=1e-8)


def test_the_output_follows_the_querys_precision(Embedder):
    X = gallery.sheet()
    for fitted_on in (X, X.astype("f4")):
        model = Embedder(random_state=0).fit(fitted_on)
        dtypes = [model.transform(X[:3].astype(t)).dtype for t in ("f4", "f8", "f2", "i8")]
        assert dtypes == ["f4", "f8", "f8", "f8"]


def test_copies_count_once(Embedder):
    X = gallery.roll()
    repeated = Embedder(random_state=0).fit_transform(np.vstack([X, X[:50], X[:5]]))
    assert_allclose(repeated[:600], Embedder(random_state=0).fit_transform(X), atol=1e-6)
    assert_array_equal(repeated[600:650], repeated[:50])


@pytest.mark.filterwarnings("ignore:density_alpha=")
def test_a_given_graph_replaces_the_search_and_is_still_normalized(Embedder):
    X, options = gallery.roll(), {"density_alpha": 0.5, "self_weight": 1.0, "random_state": 0}
    W = 7 * neighbor_graph(X, n_neighbors=8)
    if Embedder is KernelEigenmap:
        options["ridge"] = 0
    searched = Embedder(n_neighbors=8, **options).fit_transform(X)
    assert_allclose(Embedder(**options).fit_transform(X, graph=W), searched, atol=1e-5)


def test_a_given_graph_keeps_its_diagonal(Embedder):
    X = gallery.roll()
    W = neighbor_graph(X)
    looped = Embedder(random_state=0).fit(X, graph=3 * (W.toarray() + np.eye(600)))
    assert_allclose(
        looped.eigenvalues_, Embedder(self_weight=1, random_state=0).fit(X, graph=W).eigenvalues_
    )


def test_pipelines_searches_and_named_output(Embedder):
    X, y = load_digits(return_X_y=True)
    name = Embedder.__name__.lower()
    pipeline = make_pipeline(Embedder(n_neighbors=30, random_state=0), KNeighborsClassifier())
    search = GridSearchCV(pipeline, {f"{name}__n_components": [1, 9]}, cv=2).fit(X[:900], y[:900])
    assert search.best_params_ == {f"{name}__n_components": 9}
    frame = pd.DataFrame(gallery.roll(), columns=list("xyz"), index=np.arange(600) + 10)
    model = Embedder(random_state=0).set_output(transform="pandas")
    for output in (model.fit_transform(frame), model.transform(frame)):
        assert (
            list(output.columns) == list(model.get_feature_names_out()) == [f"{name}0", f"{name}1"]
        )
        assert output.index.equals(frame.index)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_value_that_is_not_finite_is_located(Embedder, value, word):
    X = gallery.roll()
    model = Embedder(random_state=0).fit(X)
    X[[17, 90], 2] = value
    for call in (model.transform, model.fit):
        with pytest.raises(ValueError, match=f"{word}.* row 17, column 2"):
            call(X)


def test_misuse_is_named(Embedder):
    X = gallery.roll()
    with pytest.raises(NotFittedError):
        Embedder().transform(X)
    with pytest.raises(ValueError, match="n_components=2 needs at least 3 rows"):
        Embedder().fit(X[:2])
    with pytest.raises(ValueError, match=r"X has 2 features.* expecting 3"):
        Embedder().fit(X).transform(X[:, :2])


def test_every_parameter_is_checked(Embedder):
    for name in Embedder().get_params():
        for value in ("nonsense", -1.5, np.nan):
            with pytest.raises(ValueError, match=f"^{name} must be .*got"):
                Embedder(**{name: value}).fit(gallery.roll(30))
