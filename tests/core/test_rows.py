import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from kernel_eigenmaps._core import copies, rows
from kernel_eigenmaps._core.metric import Metric
from kernel_eigenmaps._core.runner import Runner


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("collide", [False, True])
def test_copies_are_found_even_when_every_hash_collides(form, collide, monkeypatch):
    if collide:
        monkeypatch.setattr(copies, "_hash", lambda X, factors: np.zeros(X.shape[0], np.uint64))
    rng = np.random.default_rng(0)
    X = rng.integers(-1, 2, size=(12, 40))[rng.integers(12, size=100)] * 1.0
    X[::2] = np.where(X[::2] == 0, -0.0, X[::2])
    found = rows.Rows.of(form(X), Metric("euclidean"), Runner())
    assert_array_equal(found.source, np.sort(np.unique(X + 0.0, axis=0, return_index=True)[1]))
    assert_array_equal(X[found.source[found.vertex]], X)
