"""Each kernel's affine answer, against a ridge regression written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._solve import fit_answers


def answers_of(shares, points, targets, spacing):
    centers = np.zeros((shares.shape[1], points.shape[1]))
    return fit_answers(sparse.csr_array(shares), points, centers, targets, spacing, Runner())


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_slopes_are_those_of_a_ridge_regression(dtype, unit):
    rng = np.random.default_rng(0)
    points, targets = unit * rng.normal(size=(40, 3)), rng.normal(size=(40, 2))
    shares = rng.uniform(0.1, 1, (40, 5)) * (rng.random((40, 5)) < [1, 0.8, 0.5, 0.3, 0.2])
    places = answers_of(shares, points.astype(dtype), targets, spacing=1e4)  # no row is elsewhere
    for kernel, weights in enumerate((shares / shares.max(axis=0)).T):
        x, y = (np.average(values, axis=0, weights=weights) for values in (points, targets))
        ridge = 0.1 * np.average(np.square(points).sum(axis=1), weights=weights)
        weighted = (points - x).T * weights
        slopes = np.linalg.solve(weighted @ (points - x) + ridge * np.eye(3), weighted @ targets)
        found = places(np.full((40, 1), kernel, "i4"), np.ones((40, 1)), points)
        assert_allclose(found, y + (points - x) @ slopes, atol=0.02)


@pytest.mark.parametrize("n_columns", [0, 1])
def test_rows_that_lie_elsewhere_in_the_picture_hardly_count(n_columns):
    points = np.linspace(-1, 1, 30)[:, None]
    targets = 0.1 * points + 50 * (np.arange(30)[:, None] % 5 == 0)
    places = answers_of(np.ones((30, 1)), points[:, :n_columns], targets, spacing=1.0)
    found = places(np.zeros((30, 1), "i4"), np.ones((30, 1)), points)
    assert_allclose(found, 0.1 * points * n_columns, atol=0.02)
