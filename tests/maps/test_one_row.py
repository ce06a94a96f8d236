import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kernel_eigenmaps import KernelEigenmap, KernelExtension
from kernel_eigenmaps._core.runner import Runner
from tests import gallery


@pytest.mark.parametrize(
    ("n_features", "dtype", "metric"),
    [
        (3, "f8", "euclidean"),
        (6, "f4", "cosine"),
        (20, "i4", "euclidean"),
        (400, "f4", "euclidean"),
    ],
)
def test_a_row_alone_gets_its_image_in_a_batch(n_features, dtype, metric):
    X = np.column_stack([np.ones(3100), 100 * gallery.sheet(3100, n_features)]).astype(dtype)
    model = KernelExtension(metric=metric, random_state=0).fit(X[100:], np.sin(X[100:, 1:3] / 90))
    queries = np.vstack([X[:100], X[:5] * 3, X[:5] * 1000])
    alone = np.vstack([model.transform(row[None]) for row in queries])
    batch = model.transform(queries)
    assert alone.dtype == batch.dtype
    assert_allclose(
        alone, batch, rtol=1e-4 if dtype == "f4" else 1e-10, atol=1e-4 if dtype == "f4" else 1e-10
    )


def test_a_tight_group_far_from_the_origin_is_mapped_exactly():
    tight, wide = gallery.sheet(400, 6), gallery.sheet(600, 6)
    X, picture = np.vstack([tight, wide * 1e3 + 1e5]), np.sin(np.vstack([tight, wide])[:, :2])
    model = KernelExtension(random_state=0).fit(X, picture)
    alone = np.vstack([model.transform(row[None]) for row in X[:30]])
    assert_allclose(alone, model.embedding_[:30], atol=1e-7)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_row_that_is_not_finite_is_refused_even_in_a_constant_column(value):
    X = np.column_stack([gallery.sheet(600, 6), np.ones(600)])
    with pytest.raises(ValueError, match="row 0, column 6"):
        KernelEigenmap(random_state=0).fit(X).transform([[*X[0, :6], value]])


@pytest.mark.parametrize("n_jobs", [None, 1, 2])
@pytest.mark.parametrize("form", [np.array, np.asfortranarray, lambda X: X.astype(">f8")])
def test_a_row_alone_needs_no_threads_and_leaves_the_model_fit_to_copy(n_jobs, form, monkeypatch):
    X = gallery.sheet(600, 6)
    model = KernelEigenmap(random_state=0, n_jobs=n_jobs).fit(X)
    monkeypatch.delattr(Runner, "fill")
    assert_allclose(model.transform(form(X)[:1]), model.embedding_[:1], atol=1e-12)
    assert_allclose(copy.deepcopy(model).transform(X[:1]), model.embedding_[:1], atol=1e-12)
