"""t-SNE's forces, against sums over a full table of the pairs."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from kernel_eigenmaps._core.arrays import csr_arrays


def swarm(n_dims, size):
    rng = np.random.default_rng(0)
    places, masses = (3 * rng.normal(size=(n_dims, size))).astype("f4"), rng.random(size, "f4")
    places[:, -1] = places[:, 0]
    places.flags.writeable = masses.flags.writeable = False
    gaps = places[:, :, None].astype(float) - places[:, None]
    return places, masses, gaps, 1 / (1 + np.square(gaps).sum(axis=0))


@pytest.mark.parametrize("n_dims", [1, 2, 3])
@pytest.mark.parametrize("cuts", [[0, 1], [0, 0, 16], [0, 5, 37], [0, 1024], [0, 1023, 1030, 1100]])
def test_repulsion(loops, n_dims, cuts):
    places, masses, gaps, q = swarm(n_dims, cuts[-1])
    parts = [loops.repulsion(places, masses, *pair) for pair in pairwise(cuts)]
    products = np.outer(masses, masses)
    forces, total = map(sum, zip(*parts, strict=True))
    assert_allclose(forces, (gaps * products * q**2).sum(axis=2), rtol=1e-4, atol=1e-4)
    assert total == pytest.approx(np.triu(products * q, 1).sum(), rel=1e-5)


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_attraction(loops, n_dims):
    places, _, gaps, q = swarm(n_dims, 40)
    upper = np.triu(np.random.default_rng(1).normal(size=(40, 40)).clip(0), 1)
    indptr, indices, values = csr_arrays(sparse.csr_array(upper), np.float32)
    forces = sum(
        loops.attraction(indptr[start : stop + 1], indices, values, places, start)
        for start, stop in ((0, 0), (0, 13), (13, 40))
    )
    assert_allclose(forces, (gaps * (upper + upper.T) * q).sum(axis=2), atol=1e-5)


def test_arrays_that_do_not_fit_are_refused(compiled):
    places, masses = np.ones((2, 3), "f4"), np.ones(3, "f4")
    indptr, indices = np.arange(4), np.arange(3, dtype="i4")
    for call in (
        lambda: compiled.repulsion(np.ones((4, 3), "f4"), masses, 0, 3),
        lambda: compiled.repulsion(places[:0], masses, 0, 3),
        lambda: compiled.repulsion(places, masses[:2], 0, 2),
        lambda: compiled.repulsion(places, masses, -1, 3),
        lambda: compiled.repulsion(places, masses, 0, 4),
        lambda: compiled.repulsion(places, masses, 2, 1),
        lambda: compiled.attraction(indptr, indices, masses, np.ones((4, 3), "f4"), 0),
        lambda: compiled.attraction(indptr, indices, masses, places, 1),
        lambda: compiled.attraction(indptr[:2], indices, masses, places, -1),
        lambda: compiled.attraction(indptr, indices + 1, masses, places, 0),
        lambda: compiled.attraction(indptr + 1, indices, masses, places, 0),
        lambda: compiled.attraction(indptr[:0], indices, masses, places, 0),
    ):
        with pytest.raises(ValueError, match="A compiled loop needs"):
            call()
