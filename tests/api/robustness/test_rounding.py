"""Rounding decides nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.metrics.pairwise import cosine_similarity

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery


@pytest.mark.parametrize("spread", [0.1, 0.01])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_one_minus_a_float32_cosine_is_a_table_of_distances(spread, dtype):
    rng = np.random.default_rng(0)
    X = rng.normal(size=384) + spread * rng.normal(size=(500, 5)) @ rng.normal(size=(5, 384))
    table = (1 - cosine_similarity(X.astype("f4"))).astype(dtype)
    assert table.min() < 0
    model = KernelEigenmap(metric="precomputed", random_state=0).fit(table)
    assert_allclose(model.transform(table), model.embedding_, atol=1e-4)
    with pytest.raises(ValueError, match="Negative"):
        model.fit(table - 0.05 * table.max())


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
@pytest.mark.parametrize("column", [[0.1], [0.3, 0.1 + 0.2], [1.7e9]], ids=str)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_constant_column_counts_for_nothing(metric, column, form):
    X, new = gallery.roll(), gallery.roll(50, seed=1)
    expected = LaplacianEigenmap(metric=metric).fit(X).transform(new)
    model = LaplacianEigenmap(metric=metric).fit(form(np.column_stack([X, np.resize(column, 600)])))
    moved = np.column_stack([new, np.full(50, column[0] + 1e-3)])
    assert_allclose(model.transform(moved), expected, atol=1e-5)


@pytest.mark.parametrize("metric", ["l2", "nan_euclidean", "sqeuclidean", "minkowski"])
@pytest.mark.parametrize("edges", [{}, {"radius": 1.0}], ids=str)
def test_a_large_offset_loses_no_edge(metric, edges):
    X = gallery.sheet(300)
    stamped = np.column_stack([X, np.full(300, 1.7e9)])
    expected, found = (neighbor_graph(rows, metric=metric, **edges) for rows in (X, stamped))
    assert metric == "nan_euclidean" or abs(expected - found).max() < 1e-6
    assert expected.multiply(found).nnz > 0.95 * expected.nnz


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
@pytest.mark.parametrize("size", [0.01, 3])
@pytest.mark.parametrize("beside", [0, 1e6])
def test_small_float32_rows_stay_apart_beside_large_ones(size, beside):
    rng = np.random.default_rng(0)
    X = np.vstack([1e6 + 1e4 * rng.normal(size=(600, 20)), size * rng.random((400, 20))])
    X[600:, 0] += beside * (size < 1)
    X = X.astype("f4")
    assert abs(neighbor_graph(X) - neighbor_graph(X.astype(float)))[600:, 600:].max() < 1e-5


@pytest.mark.parametrize("n_features", [3, 40, 300])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_multiples_of_a_row_are_copies_under_cosine(n_features, form, dtype):
    X = gallery.sheet(400, n_features).astype(dtype)
    factors = np.random.default_rng(0).uniform(0.1, 9, (600, 1)).astype(dtype)
    everything = np.vstack([X, np.tile(X[:20], (30, 1)) * factors])
    found = LaplacianEigenmap(metric="cosine").fit_transform(form(everything))
    assert len(np.unique(found, axis=0)) == 400
    assert embedding_error(found[:400], LaplacianEigenmap(metric="cosine").fit_transform(X)) < 1e-3
