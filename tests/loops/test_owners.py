import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


def assert_nearest(loops, points, queries):
    with np.errstate(over="ignore"):
        table = np.square(queries[:, None].astype(float) - points).sum(axis=2)
    squared, found = loops.nearest_point(points, queries)
    assert_array_equal(found[:, 0], table.argmin(axis=1))
    assert_allclose(squared[:, 0], table.min(axis=1), rtol=1e-12)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("n_dims", [1, 3, 16, 45])
@pytest.mark.parametrize(("n_points", "n_queries"), [(1, 5), (16, 0), (17, 1), (300, 203)])
def test_the_nearest_point_is_that_of_all_distances(loops, dtype, n_dims, n_points, n_queries):
    rows = np.random.default_rng(0).standard_normal((n_points + n_queries, n_dims)).astype(dtype)
    assert_nearest(loops, rows[:n_points], rows[n_points:])


def test_ties_go_to_the_first_point(loops):
    rows = np.random.default_rng(0).integers(3, size=(400, 5)).astype(float)
    assert_nearest(loops, rows[:100], rows[100:])


@pytest.mark.parametrize("unit", [1e-120, 1, 1e120])
def test_a_group_that_float32_sees_as_one_point_is_told_apart(loops, unit):
    rows = np.random.default_rng(0).standard_normal((400, 6))
    rows[1::2] = 5 + 1e-9 * rows[1::2]
    assert_nearest(loops, unit * rows[:100], unit * rows[100:])


@pytest.mark.parametrize("far", [0, 7, 60])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_far_row_misleads_no_other(loops, far, dtype):
    rows = np.random.default_rng(0).standard_normal((90, 4)).astype(dtype)
    rows[far] = 3e38, 0, 0, 0
    assert_nearest(loops, rows[:40], rows[40:])


def test_queries_of_another_width_are_refused(compiled):
    with pytest.raises(ValueError, match="like queries"):
        compiled.nearest_point(np.zeros((3, 2)), np.zeros((3, 4)))
