import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from kernel_eigenmaps._core.principal import principal_directions


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_principal_directions_match_the_svd(form):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 60)) * 0.7 ** np.arange(60) + 5
    directions = principal_directions(form(X), X.mean(axis=0), 4, rng)
    expected = np.linalg.svd(X - X.mean(axis=0))[2][:4]
    assert_allclose(np.abs(expected @ directions), np.eye(4), atol=1e-8)
