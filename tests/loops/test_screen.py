"""The screen in bytes, and the loops that improve its lists, against all the distances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._loops import twins

N_CELLS = 9


def screened(loops, points, queries, k, roughly=False):
    """The lists from three of nine uneven cells, of which the last is empty; and the right ones."""
    rng = np.random.default_rng(0)
    homes = ((N_CELLS - 1) * rng.random(len(points)) ** 2).astype("i4")
    order = np.argsort(homes, kind="stable")
    starts = np.searchsorted(homes[order], np.arange(N_CELLS + 1))
    origins = points[order[starts[:-1].clip(max=len(points) - 1)]]
    screen = loops.Screen(points, order, starts, origins, Runner(1).each)
    visits = rng.random((len(queries), N_CELLS)).argsort(axis=1)[:, :3].astype("i4")
    rows = rng.permutation(len(queries)).astype("i4")
    lists = np.full((len(queries), k), np.inf), np.zeros((len(queries), k), "i4")
    for part in (visits[rows, :1], visits[rows, 1:]):
        screen.visit(queries, rows, part, *lists, roughly)
    is_offered = (visits[:, :, None] == homes).any(axis=1)
    return lists, np.where(is_offered, cdist(queries, points, "sqeuclidean"), np.inf)


def assert_nearest(lists, table):
    (squared, found), k = lists, lists[0].shape[1]
    table = np.pad(table, [(0, 0), (0, k)], constant_values=np.inf)
    assert_allclose(squared, np.sort(table)[:, :k], rtol=1e-12)
    is_listed = np.isfinite(squared)
    assert_array_equal(found[is_listed], table.argsort(kind="stable")[:, :k][is_listed])


@pytest.mark.parametrize("shape", [(1, 1), (20, 7), (333, 2), (333, 50), (14_000, 5)])
@pytest.mark.parametrize("k", [1, 13, 40])
@pytest.mark.parametrize("dtypes", [("f4", "f4"), ("f4", "f8"), ("f8", "f4"), ("f8", "f8")])
def test_each_query_gets_the_nearest_members_of_its_cells(loops, shape, k, dtypes):
    rng = np.random.default_rng(0)
    points = (100 + rng.normal(size=shape)).astype(dtypes[0])
    queries = (100 + rng.normal(size=(61, shape[1]))).astype(dtypes[1])
    assert_nearest(*screened(loops, points, queries, k))


@pytest.mark.parametrize("n_dims", [63, 64, 200])
@pytest.mark.parametrize("n_queries", [1, 50])
def test_the_largest_products_do_not_overflow_their_sums(loops, n_dims, n_queries):
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], (300 + n_queries, 1)) * np.ones(n_dims)
    rows = signs * rng.uniform(0.99, 1, signs.shape)
    assert_nearest(*screened(loops, rows[:300], rows[300:], 5))


def awkward_points():
    rng = np.random.default_rng(0)
    plain, sizes = rng.normal(size=(400, 33)), 10.0 ** rng.integers(-30, 31, (400, 1))
    return {
        "ties": rng.integers(2, size=(400, 6)).astype(float),
        "heavy tails": rng.standard_cauchy((400, 33)),
        "one large column": plain * np.r_[1e4, np.ones(32)],
        "tight groups": plain[:8].repeat(50, axis=0) + 1e-6 * plain,
        "tiny": 1e-25 * plain,
        "huge": 1e100 * plain,
        "float32's largest": (3e38 * np.tanh(plain)).astype("f4"),
        "of every size": plain * sizes * (sizes < 1e3) + (sizes >= 1e3) * plain * 1e3,
        "all at their largest": np.sign(plain[:, :1]) * np.ones(3000) + 1e-3 * plain[:, 1:2],
    }


@pytest.mark.parametrize("name", awkward_points())
def test_bytes_that_are_too_coarse_lose_no_neighbour(loops, name):
    points = awkward_points()[name]
    (squared, found), table = screened(loops, points, points[::7].copy(), 9)
    assert_allclose(squared, np.sort(table)[:, :9], rtol=1e-12)
    assert_allclose(np.take_along_axis(table, found, axis=1), squared, rtol=1e-12)
    if name == "ties":
        assert_nearest((squared, found), table)
    rough = screened(loops, points, points[::7].copy(), 9, roughly=True)[0][0]
    assert_allclose(np.sqrt(rough), np.sqrt(squared), rtol=0.1)


def test_rough_distances_are_usually_within_a_hundredth(loops):
    points = np.random.default_rng(0).normal(size=(900, 80)).astype("f4")
    (squared, found), table = screened(loops, points[60:], points[:60], 13, roughly=True)
    assert_allclose(np.sqrt(squared), np.sqrt(np.take_along_axis(table, found, axis=1)), rtol=0.01)


def random_lists(dtype):
    rng = np.random.default_rng(1)
    points, rows = rng.normal(size=(99, 11)).astype(dtype), np.arange(0, 99, 2, dtype="i4")
    found, offers = (rng.random((99, 99)).argsort()[:, :k].astype("i4") for k in (8, 5))
    homes, visited = (rng.integers(N_CELLS, size=size, dtype="i4") for size in (99, (50, 2)))
    return points, rows, offers, homes, visited, N_CELLS, np.zeros((99, 8)), found


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_neighbours_neighbours_are_offered_once_unless_their_cells_were_visited(loops, dtype):
    arguments = points, rows, offers, homes, visited, _, squared, found = random_lists(dtype)
    table, is_offered = cdist(points[rows], points, "sqeuclidean"), np.zeros((50, 99), bool)
    np.put_along_axis(is_offered, found[rows], True, axis=1)
    loops.measure_lists(points, rows, squared, found)
    assert_nearest((squared[rows], found[rows]), np.where(is_offered, table, np.inf))
    is_new = np.zeros_like(is_offered)
    np.put_along_axis(is_new, offers[found[rows, :5]].reshape(50, -1), True, axis=1)
    is_offered |= is_new & (visited[:, :, None] != homes).all(axis=1)
    loops.visit_neighbors(*arguments)
    assert_nearest((squared[rows], found[rows]), np.where(is_offered, table, np.inf))
    assert not squared[1::2].any()


@pytest.mark.parametrize("value", [-1, 10**6])
def test_a_point_or_a_cell_that_does_not_exist_is_refused(compiled, value):
    if compiled.Screen is twins.Screen:
        pytest.skip("this build has no vectors for bytes")

    def visit(order, starts, rows, visits):
        screen = compiled.Screen(np.eye(4), order, starts, np.eye(4)[:2], Runner(1).each)
        screen.visit(np.eye(4), rows, visits, np.ones((4, 2)), np.zeros((4, 2), "i4"))

    def improve(points, rows, *others):
        compiled.measure_lists(points, rows, *others[-2:])
        compiled.visit_neighbors(points, rows, *others)

    def cells():
        return np.arange(4), np.array([0, 1, 4]), np.arange(4, dtype="i4"), np.ones((4, 1), "i4")

    for call, make, indices in (
        (visit, cells, range(4)),
        (improve, lambda: random_lists("f4"), (1, 2, 3, 4, 7)),
    ):
        call(*make())
        for damaged in indices:
            arguments = make()
            arguments[damaged][...] = value
            with pytest.raises(ValueError, match="A compiled loop needs"):
                call(*arguments)
