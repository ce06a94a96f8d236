import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.decomposition import PCA
from threadpoolctl import threadpool_info, threadpool_limits

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelExtension,
    metrics,
    neighbor_graph,
    transformational_embedding,
)
from kernel_eigenmaps._core.runner import Runner
from tests import gallery
from tests.api.robustness.subjects import apply, clustering
from tests.api.robustness.test_forms import scrambled


def brand(**settings):
    return KernelEigenmap(polish=False, **settings)


def extension(**settings):
    return KernelExtension(PCA(2), **settings)


each_embedder = pytest.mark.parametrize("make", [*gallery.EMBEDDERS, brand])
each_estimator = pytest.mark.parametrize("make", [*gallery.EMBEDDERS, brand, extension, clustering])


def blas_threads():
    return [info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"]


@each_embedder
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("form", [np.array, np.float32, scrambled, sparse.csr_array])
def test_no_call_changes_or_keeps_the_callers_arrays(make, metric, form):
    X, W = form(gallery.sheet(200)), scrambled(5 * neighbor_graph(gallery.sheet(200)).toarray())
    before = pickle.dumps((X, W))
    Y = make(metric=metric, density_alpha=1.0, self_weight=1.0).fit_transform(X, graph=W)
    model = make(metric=metric).fit(X)
    images, kept = model.transform(X), Y.copy()
    transformational_embedding(W, X)
    metrics.distortion(Y, W), metrics.edge_distortion(Y, W), metrics.embedding_error(Y, Y)
    assert pickle.dumps((X, W)) == before
    assert_array_equal(Y, kept)
    queries = X.copy()
    (X.data if sparse.issparse(X) else X)[:] = 0
    assert_array_equal(model.transform(queries), images)


@each_estimator
def test_a_fit_that_fails_or_is_interrupted_at_any_step_leaves_the_model_whole(make, monkeypatch):
    frame = pd.DataFrame(gallery.roll(), columns=list("xyz"))
    model = make(random_state=0).fit(frame)
    before, original, n_threads = pickle.dumps(model), Runner.map, blas_threads()
    with pytest.raises(ValueError, match="equal"):
        model.fit(np.ones((9, 7)))
    assert pickle.dumps(model) == before

    def interrupted(self, function, items):
        if not next(countdown, 1):
            raise KeyboardInterrupt
        return original(self, function, items)

    monkeypatch.setattr(Runner, "map", interrupted)
    for n_steps in range(199):
        countdown = iter(range(n_steps, -1, -1))
        try:
            model.fit(gallery.sheet(100))
            break
        except KeyboardInterrupt:
            assert pickle.dumps(model) == before
            assert blas_threads() == n_threads
    assert n_steps >= 3
    assert model.n_features_in_ == 24
    assert not hasattr(model, "feature_names_in_")


@each_estimator
def test_eight_threads_may_transform_at_once(make):
    X = gallery.sheet(5000)
    model = make(random_state=0).fit(X[:500])
    before, expected = pickle.dumps(model), apply(model, X)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(8) as pool:
        n_threads = blas_threads()
        results = list(pool.map(lambda _: apply(model, X), range(16)))
        assert blas_threads() == n_threads
    assert all(np.array_equal(result, expected) for result in results)
    assert pickle.dumps(model) == before


def test_one_job_holds_blas_to_one_thread_in_every_stage(monkeypatch):
    seen, original = set(), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: seen.update(blas_threads()) or original(a))
    with threadpool_limits(2, "blas"):
        KernelEigenmap(n_jobs=1).fit(gallery.roll(2000))
    assert seen == {1}


@each_estimator
def test_set_params_after_fit_changes_no_output(make):
    X = gallery.roll()
    model = make(random_state=0).fit(X)
    expected = apply(model, X + 0.1)
    names = set(model.get_params(deep=False)) - {"n_jobs", "verbose"}
    assert_array_equal(
        apply(model.set_params(**dict.fromkeys(names, "changed")), X + 0.1), expected
    )
