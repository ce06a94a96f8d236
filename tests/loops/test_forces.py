"""t-SNE's forces, against sums over a full table of the pairs."""

from itertools import pairwise, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kernel_eigenmaps._core.arrays import csr_arrays
from kernel_eigenmaps._loops import twins


def swarm(n_dims, size, spread=3):
    rng = np.random.default_rng(0)
    places = (spread * rng.normal(size=(size, n_dims))).astype("f4")
    masses = rng.random(size, "f4") + 0.01
    places[-1] = places[0]
    places.flags.writeable = masses.flags.writeable = False
    gaps = places[:, None].astype(float) - places
    return places, masses, gaps, 1 / (1 + np.square(gaps).sum(axis=2))


def repulsion(loops, places, masses, theta, cuts):
    order = np.argsort(twins.hilbert_keys((places - places.min()) / (np.ptp(places) or 1)))
    boxes = loops.Boxes(places, masses, order.astype("i4"), theta)
    forces, similarities = np.full_like(places, np.nan), np.full_like(masses, np.nan)
    for pair in pairwise(cuts):
        boxes.repulsion(*pair, forces, similarities)
    return forces, similarities


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_the_curve_steps_from_each_cell_to_one_beside_it(loops, n_dims):
    cells = np.array(list(product(range(8), repeat=n_dims)))
    keys = loops.hilbert_keys(((cells + 0.5) / 8).astype("f4"))
    assert_array_equal(np.abs(np.diff(cells[np.argsort(keys)], axis=0)).sum(axis=1), 1)


def test_shares_outside_the_cube_count_as_on_it(loops):
    shares = np.array([[-1, 0.5], [np.nan, 0.5], [0, 0.5], [np.inf, 0], [1, 0]], "f4")
    keys = loops.hilbert_keys(shares)
    assert keys[0] == keys[1] == keys[2] != keys[3] == keys[4]


@pytest.mark.parametrize("n_dims", [1, 2, 3])
@pytest.mark.parametrize("cuts", [[0, 1], [0, 0, 16], [0, 5, 37], [0, 256], [0, 255, 270, 300]])
def test_repulsion_is_exact_if_no_box_is_far(loops, n_dims, cuts):
    places, masses, gaps, q = swarm(n_dims, cuts[-1])
    forces, similarities = repulsion(loops, places, masses, 0.0, cuts)
    assert_allclose(forces, np.einsum("ijd,ij,j->id", gaps, q**2, masses), rtol=1e-4, atol=1e-4)
    assert_allclose(similarities, q @ masses - masses, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_boxes_change_the_repulsion_little(compiled, n_dims):
    places, masses, gaps, q = swarm(n_dims, 1500, spread=10)
    forces, similarities = repulsion(compiled, places, masses, 0.7, [0, 1024, 1500])
    exact = np.einsum("ijd,ij,j->id", gaps, q**2, masses)
    assert 1e-3 < np.linalg.norm(forces - exact) / np.linalg.norm(exact) < 0.12
    assert similarities.sum() == pytest.approx((q @ masses - masses).sum(), rel=0.02)
    twin = repulsion(twins, places, masses, 0.7, [0, 1024, 1500])
    assert_allclose(forces, twin[0], rtol=1e-3, atol=1e-3)
    assert_allclose(similarities, twin[1], rtol=1e-3)


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_attraction(loops, n_dims):
    places, _, gaps, q = swarm(n_dims, 40)
    P, forces = np.random.default_rng(1).normal(size=(40, 40)).clip(0), np.empty_like(places)
    indptr, indices, values = csr_arrays(sparse.csr_array(P), np.float32)
    for start, stop in ((0, 0), (0, 13), (13, 40)):
        loops.attraction(indptr[start : stop + 1], indices, values, places, start, forces)
    assert_allclose(forces, np.einsum("ijd,ij->id", gaps, P * q), atol=1e-5)


def test_arrays_that_do_not_fit_are_refused(compiled):
    places, wide, masses = np.ones((3, 2), "f4"), np.ones((3, 4), "f4"), np.ones(3, "f4")
    indptr, indices = np.arange(4), np.arange(3, dtype="i4")
    boxes = compiled.Boxes(places, masses, indices, 0.5)
    for call in (
        lambda: compiled.hilbert_keys(wide),
        lambda: compiled.Boxes(wide, masses, indices, 0.5),
        lambda: compiled.Boxes(places[:0], masses[:0], indices[:0], 0.5),
        lambda: compiled.Boxes(places, masses[:2], indices, 0.5),
        lambda: compiled.Boxes(places, masses, indices[:2], 0.5),
        lambda: compiled.Boxes(places, masses, indices + 1, 0.5),
        lambda: boxes.repulsion(-1, 3, places, masses),
        lambda: boxes.repulsion(0, 4, places, masses),
        lambda: boxes.repulsion(2, 1, places, masses),
        lambda: boxes.repulsion(0, 3, wide, masses),
        lambda: boxes.repulsion(0, 3, places, masses[:2]),
        lambda: compiled.attraction(indptr, indices, masses, wide, 0, wide),
        lambda: compiled.attraction(indptr, indices, masses, places, 0, wide),
        lambda: compiled.attraction(indptr, indices, masses, places, 1, places),
        lambda: compiled.attraction(indptr[:2], indices, masses, places, -1, places),
        lambda: compiled.attraction(indptr, indices + 1, masses, places, 0, places),
        lambda: compiled.attraction(indptr + 1, indices, masses, places, 0, places),
        lambda: compiled.attraction(indptr[:0], indices, masses, places, 0, places),
    ):
        with pytest.raises(ValueError, match="A compiled loop needs"):
            call()
