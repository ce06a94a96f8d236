import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from kernel_eigenmaps import KernelEigenmap, plot
from tests import gallery, reference

X = gallery.roll()
MODEL = KernelEigenmap(3, random_state=0).fit(X)
Y = MODEL.embedding_


def test_new_points_are_drawn_over_the_embedding_on_one_color_scale():
    ax = pyplot.subplots()[1]
    labels = np.array(["a", "b", "c"])[np.arange(600) % 3]
    assert plot.embedding(MODEL, Y[:2], color=labels, new_color=["c", "b"], ax=ax) is ax
    old, new = ax.collections
    assert_array_equal(old.get_offsets(), Y[:, :2])
    assert_array_equal(new.get_array(), [2, 1])
    assert old.get_clim() == new.get_clim() == (0, 2)


def test_the_spectrum():
    assert_array_equal(plot.spectrum(MODEL).lines[0].get_ydata(), MODEL.eigenvalues_)


def test_the_grid_of_pairs():
    axes = plot.coordinate_pairs(Y)
    assert_array_equal(axes[1, 1].collections[0].get_offsets(), Y[:, [1, 2]])
    assert not axes[0, 1].axison
    with pytest.raises(ValueError, match="3 coordinates need 2×2 axes"):
        plot.coordinate_pairs(Y, axes=axes[0])


def test_the_kernels():
    ax = plot.kernels(MODEL, X, features=(0, 2))
    assert_array_equal(ax.collections[1].get_offsets(), MODEL.centers_[:, [0, 2]])
    assert_allclose(ax.collections[1].get_widths(), 2 * MODEL.bandwidth_)


def test_the_distortion_of_each_point():
    W = reference.graph(X)
    expected = (W * cdist(Y, Y, "sqeuclidean")).sum(axis=1) / W.sum(axis=1) / 2
    assert_allclose(plot.distortion(Y, W).collections[0].get_array(), expected)


def test_the_package_imports_no_extra():
    code = "import sys, kernel_eigenmaps; sys.exit(len({'matplotlib', 'dask'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
