import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from kernel_eigenmaps._core.copies import first_equal
from kernel_eigenmaps._core.runner import Runner


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_rows_that_lack_the_same_values_are_copies(form, dtype):
    X = np.random.default_rng(0).choice([0, 1, np.nan, -np.nan], size=(300, 3)).astype(dtype)
    keys = [str(row) for row in X]
    assert_array_equal(first_equal(form(X), Runner()), [keys.index(key) for key in keys])
