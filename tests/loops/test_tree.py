"""Every backend's tree, against a sort of all the distances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist


def tree_of(loops, points, turned=True):
    n_dims = points.shape[1]
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(n_dims, n_dims)))[0]
    origin = np.zeros(n_dims)
    return loops.Tree(points, origin, 1.0, axes if turned else None, lambda f, xs: [*map(f, xs)])


def assert_exact(found, points, queries, k):
    expected = cdist(queries, points, "sqeuclidean")
    assert_array_equal(found[1], expected.argsort(axis=1, kind="stable")[:, :k])
    assert_allclose(found[0], np.sort(expected, axis=1)[:, :k], rtol=1e-12)


@pytest.mark.parametrize("n_points", [1, 2, 15, 16, 17, 33, 517])
@pytest.mark.parametrize("n_dims", [1, 2, 3, 13, 16, 17, 45])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_any_size_gives_the_exact_neighbors(loops, n_points, n_dims, dtype):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(n_points, n_dims)).astype(dtype)
    tree = tree_of(loops, points, turned=n_dims != 3)
    assert_array_equal(tree.points, points[tree.order])
    for n_queries, k in [(0, 1), (1, n_points), (7, min(17, n_points)), (35, min(5, n_points))]:
        queries = rng.normal(size=(n_queries, n_dims))
        assert_exact(tree.query(queries, k), points, queries, k)


@pytest.mark.parametrize("levels", [1, 2, 5])
@pytest.mark.parametrize("k", [1, 13, 40, 170, 257, 600])
def test_ties_go_to_the_first_row(loops, levels, k):
    points = np.random.default_rng(0).integers(levels, size=(700, 6)).astype(float)
    assert_exact(tree_of(loops, points).query(points[:50], k), points, points[:50], k)


@pytest.mark.parametrize(("p", "name"), [(1, "cityblock"), (np.inf, "chebyshev")])
@pytest.mark.parametrize("n_dims", [1, 5, 16, 17, 50])
@pytest.mark.parametrize("digits", [0, 1, 9])
def test_the_other_norms_give_scipys_neighbors(compiled, p, name, n_dims, digits):
    rng = np.random.default_rng(0)
    rows = (rng.normal(size=(560, 1)) + rng.normal(size=(560, n_dims))).round(digits)
    points, queries = np.split(rows, [517])
    summaries = np.resize(np.eye(16), (n_dims, 16)) if p == 1 else np.eye(n_dims, 16)
    expected = cdist(queries, points, name)
    for axes in (None, summaries):
        tree = compiled.Tree(points, np.zeros(n_dims), 1.0, axes, lambda f, xs: [*map(f, xs)], p)
        squared, found = tree.query(queries, 20)
        assert_array_equal(found, expected.argsort(axis=1, kind="stable")[:, :20])
        assert_array_equal(squared, np.sort(expected, axis=1)[:, :20] ** 2)


@pytest.mark.parametrize("k", [150, 256, 257, 1000])
def test_many_neighbors_are_exact(loops, k):
    points, queries = np.split(np.random.default_rng(0).normal(size=(5020, 4)), [5000])
    assert_exact(tree_of(loops, points).query(queries, k), points, queries, k)


def test_its_own_points_are_found_by_position(loops):
    points = np.random.default_rng(0).normal(size=(5003, 7)).astype("f4")
    tree = tree_of(loops, points)
    squared, positions = tree.query_own(4901, 5003, 9)
    assert_exact((squared, tree.order[positions]), points, tree.points[4901:], 9)


@pytest.mark.parametrize("size", [1e-30, 1e4, 1e15, 1e100])
def test_a_query_may_be_of_any_size(loops, size):
    points, queries = np.split(np.random.default_rng(0).normal(size=(320, 5)), [300])
    squared = tree_of(loops, points).query(size * queries, 4)[0]
    assert_allclose(squared, np.sort(cdist(size * queries, points, "sqeuclidean"))[:, :4])


def test_what_float32_cannot_tell_apart_is_ranked_in_float64(loops):
    points = 1 + 1e-9 * np.random.default_rng(0).normal(size=(400, 8))
    assert_exact(tree_of(loops, points).query(points[:40], 6), points, points[:40], 6)


@pytest.mark.parametrize("form", [np.asfortranarray, lambda X: np.repeat(X, 2, axis=1)[:, ::2]])
def test_points_may_be_strided_and_read_only(loops, form):
    points = form(np.random.default_rng(0).normal(size=(100, 4)))
    queries = np.ascontiguousarray(points[:9])
    points.flags.writeable = queries.flags.writeable = False
    assert_exact(tree_of(loops, points).query(queries, 3), points, queries, 3)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize("share", [0.02, 1])
def test_values_that_are_not_finite_lead_to_rows_that_exist(compiled, value, share):
    rng = np.random.default_rng(0)
    points, queries = np.split(rng.normal(size=(340, 5)), [300])
    for spoiled in (queries, points):
        spoiled[rng.random(spoiled.shape) < share] = value
        tree = tree_of(compiled, points)
        assert_array_equal(np.sort(tree.order), np.arange(300))
        for found in (tree.query(queries, 20)[1], tree.query_own(0, 300, 20)[1]):
            assert 0 <= found.min() <= found.max() < 300


@pytest.mark.parametrize(
    "call",
    [
        lambda tree: tree.query(np.zeros((2, 4)), 1),
        lambda tree: tree.query(np.zeros((2, 3)), 0),
        lambda tree: tree.query(np.zeros((2, 3)), 21),
        lambda tree: tree.query(np.zeros((3, 2)).T, 1),
        lambda tree: tree.query(np.zeros((2, 3), "f4"), 1),
        lambda tree: tree.query_own(-1, 5, 1),
        lambda tree: tree.query_own(5, 21, 1),
        lambda tree: tree.query_own(5, 4, 1),
    ],
)
def test_a_query_that_does_not_fit_is_refused(compiled, call):
    with pytest.raises(ValueError, match=r"needs|contiguous|dtype"):
        call(tree_of(compiled, np.eye(20, 3)))


def test_a_tree_of_nothing_is_refused(compiled):
    with pytest.raises(ValueError, match="needs a matrix of points"):
        tree_of(compiled, np.zeros((0, 3)))
