"""Measuring candidates, and keeping the nearest of tiles of products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist


@pytest.mark.parametrize("shape", [(0, 3), (1, 1), (9, 7), (5, 8), (5, 43)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_listed_points_are_measured_in_float64(loops, shape, dtype):
    rng = np.random.default_rng(0)
    queries, points = rng.normal(size=shape), rng.normal(size=(11, shape[1])).astype(dtype)
    listed = rng.integers(11, size=(shape[0], 4), dtype="i4")
    expected = np.take_along_axis(cdist(queries, points, "sqeuclidean"), listed, axis=1)
    assert_allclose(loops.measure(queries, points, listed), expected, rtol=1e-13)


def keep(loops, points, rows, columns, lists, both_ways):
    norms, labels = np.square(points).sum(axis=1), np.arange(len(points), dtype="i4")
    products = points[rows] @ points[columns].T
    loops.keep_nearest(
        products, labels[rows], labels[columns], norms[rows], norms[columns], *lists, both_ways
    )


@pytest.mark.parametrize("cut", [0, 1, 16, 37])
@pytest.mark.parametrize("k", [1, 6, 70])
@pytest.mark.parametrize("levels", [2, 100])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_tiles_give_the_nearest_with_ties_by_column(loops, cut, k, levels, dtype):
    points = np.random.default_rng(0).integers(levels, size=(70, 4)).astype(dtype)
    lists = np.full((70, k), np.inf, dtype), np.zeros((70, k), "i4")
    first, second = slice(cut), slice(cut, None)
    keep(loops, points, second, second, lists, False)
    keep(loops, points, first, second, lists, True)
    keep(loops, points, first, first, lists, False)
    expected = cdist(points, points, "sqeuclidean")
    assert_array_equal(lists[0], np.sort(expected)[:, :k])
    assert_array_equal(lists[1], expected.argsort(kind="stable")[:, :k])


def test_nan_gets_onto_no_list(loops):
    points = np.array([[0], [np.nan], [2], [3]])
    lists = np.full((4, 3), np.inf), np.zeros((4, 3), "i4")
    keep(loops, points, slice(None), slice(None), lists, False)
    assert_array_equal(lists[0], [[0, 4, 9], [np.inf] * 3, [0, 1, 4], [0, 1, 9]])


def test_a_list_or_a_point_that_does_not_exist_is_refused(compiled):
    points, lists = np.eye(4), (np.ones((3, 2)), np.zeros((3, 2), "i4"))
    for call in (
        lambda: keep(compiled, points, slice(4), slice(2), lists, False),
        lambda: keep(compiled, points, slice(2), slice(4), lists, True),
        lambda: keep(compiled, points, slice(2), slice(2), (lists[0], lists[1][:2]), False),
        lambda: compiled.measure(points, points, np.full((4, 1), 4, "i4")),
        lambda: compiled.measure(points, points, np.full((4, 1), -1, "i4")),
        lambda: compiled.measure(points, points, np.zeros((5, 1), "i4")),
        lambda: compiled.measure(points, np.eye(3), np.zeros((4, 1), "i4")),
    ):
        with pytest.raises(ValueError, match="A compiled loop needs"):
            call()
