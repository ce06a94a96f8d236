"""Every form of centres, against the distances that SciPy measures in the input's space."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from kernel_eigenmaps import KernelEigenmap
from kernel_eigenmaps._basis import centers as forms
from kernel_eigenmaps._core.arrays import dense
from tests import gallery

FORMS = {
    forms.DenseCenters: (gallery.sheet(600) + 100, "euclidean"),
    forms.ProjectedCenters: (gallery.sheet(1400, 800), "euclidean"),
    forms.SparseCenters: (gallery.documents()[0], "euclidean"),
    forms.MetricCenters: (gallery.sheet(600), "cityblock"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_locates_rows_finds_their_nearest_and_returns_to_the_input(form):
    X, metric = FORMS[form]
    centers = KernelEigenmap(metric=metric, random_state=0).fit(X)._model.basis.centers
    assert type(centers) is form
    rows, subspace = X[:40], centers.subspace
    expected = np.square(
        cdist(dense(rows), centers.in_input_space(), metric) / subspace.space.scale
    )
    expected -= subspace.squared_heights(rows)[:, None]
    points = centers.locate(rows)
    assert_allclose(centers.squared_distances(points), expected, rtol=1e-4, atol=1e-4)
    assert_allclose(
        centers.index.query(points, 5)[0], np.sort(expected)[:, :5], rtol=1e-4, atol=1e-4
    )
    assert_allclose(centers.first(7).in_input_space(), centers.in_input_space()[:7])


def test_numbered_centers_read_their_columns_of_a_table():
    X = gallery.sheet(600)
    table = cdist(X, X)
    centers = KernelEigenmap(metric="precomputed", random_state=0).fit(table)._model.basis.centers
    assert type(centers) is forms.NumberedCenters
    expected = np.square(table[:40, centers.in_input_space()])
    assert_allclose(centers.squared_distances(centers.locate(table[:40])), expected)
