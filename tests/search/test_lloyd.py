import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._search import lloyd, regional_lloyd
from tests import gallery


@pytest.mark.parametrize("X", [gallery.roll(20_000), gallery.sheet(20_000, noise=0.05)])
def test_regional_steps_cover_the_data_nearly_as_well_as_full_ones(X):
    def spread(centers):
        return cdist(X, centers, "sqeuclidean").min(axis=1).mean()

    centers, counts = regional_lloyd(X, 600, 5, Runner())
    assert counts.sum() == len(X)
    assert spread(centers) < 1.1 * spread(lloyd(X, 600, 5, Runner())[0]) < 0.85 * spread(X[:600])
    assert_array_equal(regional_lloyd(X, 600, 5, Runner(1))[0], centers)
