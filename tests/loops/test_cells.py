import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from kernel_eigenmaps._core.arrays import csr_arrays

N_CELLS = 9


def problem(n_points, n_dims, dtype):
    """Points far from the origin, in cells of uneven sizes of which the last is empty."""
    rng = np.random.default_rng(0)
    points = (100 + rng.normal(size=(n_points, n_dims))).astype(dtype)
    order = rng.permutation(n_points).astype(np.int32)
    homes = np.sort(((N_CELLS - 1) * rng.random(n_points) ** 2).astype(np.int32))
    starts = np.searchsorted(homes, np.arange(N_CELLS + 1))
    visits = rng.random((n_points, N_CELLS)).argsort(axis=1)[:, :3].astype(np.int32)
    return points, order, homes, starts, visits


def empty_lists(n_lists, k):
    return np.full((n_lists, k), np.inf, np.float32), np.zeros((n_lists, k), np.int32)


def assert_nearest(squared, found, ordered, first, is_offered):
    distances = np.where(is_offered, cdist(ordered, ordered, "sqeuclidean"), np.inf)[first:]
    padded = np.pad(distances, [(0, 0), (0, found.shape[1])], constant_values=np.inf)
    assert_allclose(squared, np.sort(padded)[:, : found.shape[1]], rtol=1e-4, atol=1e-4)
    listed = np.isfinite(squared)
    measured = np.take_along_axis(distances, found, axis=1)
    assert_allclose(measured[listed], squared[listed], rtol=1e-4, atol=1e-4)
    assert all(len(set(row[kept])) == kept.sum() for row, kept in zip(found, listed, strict=True))


@pytest.mark.parametrize(("n_points", "first"), [(1, 0), (20, 3), (333, 100)])
@pytest.mark.parametrize("n_dims", [1, 7, 50])
@pytest.mark.parametrize("k", [1, 13, 40])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_each_point_gets_the_nearest_members_of_its_cells(loops, n_points, first, n_dims, k, dtype):
    points, order, homes, starts, visits = problem(n_points, n_dims, dtype)
    lists = empty_lists(n_points - first, k)
    loops.visit_cells(points, order, starts, first, visits[first:], *lists)
    assert_nearest(*lists, points[order], first, (visits[:, :, None] == homes).any(axis=1))


@pytest.mark.parametrize("n_dims", [1, 7, 50])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_neighbors_neighbors_are_offered_once(loops, n_dims, dtype):
    points, order, homes, starts, visits = problem(333, n_dims, dtype)
    neighbors = np.random.default_rng(1).integers(333, size=(333, 6), dtype=np.int32)
    lists = empty_lists(300, 13)
    loops.visit_cells(points, order, starts, 33, visits[33:], *lists)
    for _ in range(2):
        loops.visit_neighbors(points, order, homes, N_CELLS, neighbors, 33, visits[33:], *lists)
    is_offered = (visits[:, :, None] == homes).any(axis=1)
    np.put_along_axis(is_offered, neighbors[neighbors].reshape(333, -1), True, axis=1)
    assert_nearest(*lists, points[order], 33, is_offered)


@pytest.mark.parametrize("damaged", ["order", "starts", "visits", "homes", "neighbors"])
@pytest.mark.parametrize("value", [-1, 10**6])
def test_a_point_or_a_cell_that_does_not_exist_is_refused(compiled, damaged, value):
    points, order, homes, starts, visits = problem(50, 3, "f4")
    neighbors, lists = np.tile(np.arange(50, dtype=np.int32), (50, 1)), empty_lists(50, 4)
    locals()[damaged][...] = value

    def search():
        compiled.visit_cells(points, order, starts, 0, visits, *lists)
        compiled.visit_neighbors(points, order, homes, N_CELLS, neighbors, 0, visits, *lists)

    with pytest.raises(ValueError, match="loop"):
        search()


@pytest.mark.parametrize("density", [0, 0.002, 0.02])
def test_components_are_numbered_by_their_first_vertices(loops, density):
    edges = sparse.csr_array(np.random.default_rng(0).random((300, 300)) < density)
    edges = (edges + edges.T).tocsr()
    expected = csgraph.connected_components(edges, directed=False)[1]
    assert_array_equal(loops.components(*csr_arrays(edges)[:2]), expected)
