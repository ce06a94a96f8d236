import numpy as np
import pytest
from numpy.testing import assert_array_equal


@pytest.mark.parametrize("k", [1, 6, 70])
@pytest.mark.parametrize("levels", [2, 100])
def test_a_table_gives_the_nearest_with_ties_by_column(loops, k, levels):
    table = np.random.default_rng(0).integers(levels, size=(9, 70)).astype(float)
    least, found = loops.nearest_columns(table, k)
    assert_array_equal(least, np.sort(table)[:, :k])
    assert_array_equal(found, table.argsort(kind="stable")[:, :k])


def test_nan_gets_onto_no_list(loops):
    least, _ = loops.nearest_columns(np.array([[4, np.nan, 1], [np.nan] * 3]), 3)
    assert_array_equal(least, [[1, 4, np.inf], [np.inf] * 3])
