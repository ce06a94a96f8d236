"""Every backend's loops over sparse rows, against dense arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from kernel_eigenmaps._core.arrays import csr_of, nonzero_entries


def counts(n_rows, width):
    """Some columns are in every row, and most in few."""
    rng = np.random.default_rng(0)
    return rng.poisson(3 / np.arange(1, width + 1), (n_rows, width)).astype(float)


def nearest(loops, points, queries, k, centered=False):
    shifts = [centered * X.sum(axis=1) / np.sqrt(X.shape[1]) for X in (points, queries)]
    index = loops.Postings(*nonzero_entries(points), points.shape[1], shifts[0])
    return index.query(*nonzero_entries(queries), shifts[1], k)


@pytest.mark.parametrize(("n_points", "width"), [(1, 1), (63, 5), (64, 300), (700, 300)])
def test_any_size_gives_the_exact_neighbors_with_ties_by_row(loops, n_points, width):
    points, queries = np.split(counts(n_points + 30, width), [n_points])
    points[0] = queries[0] = 0
    expected = cdist(queries, points, "sqeuclidean")
    for k in {1, min(17, n_points), n_points}:
        squared, found = nearest(loops, points, queries, k)
        assert_array_equal(found, expected.argsort(axis=1, kind="stable")[:, :k])
        assert_array_equal(squared, np.sort(expected, axis=1)[:, :k])


def test_shifts_give_the_distances_of_centred_rows(loops):
    rows = counts(330, 200) * np.random.default_rng(1).random((330, 200))
    centered = rows - rows.mean(axis=1, keepdims=True)
    expected = cdist(centered[300:], centered[:300], "sqeuclidean")
    squared, found = nearest(loops, rows[:300], rows[300:], 9, centered=True)
    assert_array_equal(found, expected.argsort(axis=1)[:, :9])
    assert_allclose(squared, np.sort(expected, axis=1)[:, :9], rtol=1e-10)


@pytest.mark.parametrize("size", [1e-25, 1, 1e15])
def test_near_copies_are_ranked_by_subtraction(loops, size):
    rows = size * counts(1, 50) * (1 + 1e-9 * np.random.default_rng(0).normal(size=(200, 50)))
    expected = cdist(rows[:20], rows, "sqeuclidean")
    squared, found = nearest(loops, rows, rows[:20], 5)
    assert_array_equal(found, expected.argsort(axis=1)[:, :5])
    assert_allclose(squared, np.sort(expected, axis=1)[:, :5], rtol=1e-10)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_values_that_are_not_finite_lead_to_rows_that_exist(compiled, value):
    rows = counts(100, 30)
    rows[::3, 4] = value
    with np.errstate(invalid="ignore"):
        found = nearest(compiled, rows, rows, 90)[1]
    assert 0 <= found.min() <= found.max() < 100


@pytest.mark.parametrize(("width", "k"), [(31, 1), (30, 0), (30, 101)])
def test_a_query_that_does_not_fit_is_refused(compiled, width, k):
    with pytest.raises(ValueError, match="needs"):
        nearest(compiled, counts(100, 30), np.ones((2, width)), k)


def test_working_rows_are_those_of_the_dense_rows(loops):
    X, origin, kept = counts(40, 30), np.zeros(30), np.arange(30) % 7 != 1
    X[3], X[5, 9], origin[[0, 1, 4, 29]] = 0, 1e9, [3, 2, 1, 5]
    places = np.where(kept, kept.cumsum() - 1, -1).astype(np.int32)
    moved = np.flatnonzero(origin).astype(np.int32)
    entries = loops.working_sparse_rows(*nonzero_entries(X), places, moved, origin, 4.0, 100.0)
    U = csr_of(*entries, kept.sum())
    assert_array_equal(U.toarray(), ((X - origin) / 4).clip(-100, 100)[:, kept])
    assert U.has_canonical_format
    assert U.data.all()
