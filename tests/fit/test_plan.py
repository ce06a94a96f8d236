"""The plan that ``verbose=True`` prints is the fit that is made."""

import numpy as np
import pytest
from sklearn.base import clone

from kernel_eigenmaps import KernelEigenmap, KernelExtension
from tests import gallery


def plan_of(call, capsys):
    call()
    (line,) = [line for line in capsys.readouterr().err.splitlines() if line.startswith("plan: ")]
    return line


@pytest.mark.parametrize(
    ("X", "settings", "words"),
    [
        (
            gallery.roll(700),
            {},
            "polished fit of 700 distinct rows; search by k-d tree; 70 kernels",
        ),
        (gallery.roll(600), {}, "polished fit"),
        (gallery.roll(700), {"polish": True}, "polished fit"),
        (gallery.roll(700), {"polish": False}, "Brand's fit"),
        (gallery.roll(700), {"n_active": None}, "Brand's fit"),
        (gallery.roll(700), {"n_refine": 0}, "on drawn rows, with 3 slopes and 4 active"),
        (gallery.sheet(600), {}, "on means, with 0 slopes and 5 or 32 active"),
        (gallery.sheet(600), {"n_kernels": 150}, "5 or 20 active"),
        (gallery.sheet(600), {"metric": "manhattan"}, "on spread rows"),
        (gallery.sheet(1400, 800), {}, "screening in bytes; 700 kernels on means in a subspace"),
        (gallery.documents()[0], {}, "inverted index; 600 kernels on sparse means"),
    ],
)
def test_the_recipe_follows_the_data_and_the_parameters(X, settings, words, capsys):
    model = KernelEigenmap(verbose=True, random_state=0, **settings)
    line = plan_of(lambda: model.fit(X), capsys)
    assert words in line
    assert f" {len(model.centers_)} kernels" in line


def test_batches_and_extensions_have_plans_too(capsys):
    X = gallery.roll(700)
    stream = KernelEigenmap(polish=False, verbose=True).partial_fit(X)
    assert "Brand's fit" in plan_of(lambda: stream.centers_, capsys)
    assert "extension fit" in plan_of(lambda: KernelExtension(verbose=True).fit(X, X), capsys)


def test_other_numbers_make_another_fit(tuning):
    tuning(rows_per_sloped_kernel=5, active_with_few_features=6)
    model = KernelEigenmap(random_state=0).fit(gallery.roll())
    assert len(model.centers_) == 120
    assert np.diff(model.basis(gallery.roll(9, seed=1)).indptr).max() == 6 * 4


@pytest.mark.parametrize(
    ("X", "setting"),
    [
        (gallery.sheet(900), {"n_refine": 100}),
        (gallery.documents()[0], {"n_refine": 100}),
        (gallery.sheet(900), {"ridge": 10.0}),
        (gallery.sheet(900), {"heat_t": 0.5}),
        (gallery.sheet(900), {"variant": "raw"}),
    ],
)
def test_a_parameter_does_nothing_where_its_docstring_says_so(X, setting):
    usual = KernelEigenmap(n_refine=1, random_state=0)
    changed = clone(usual).set_params(**setting)
    np.testing.assert_array_equal(changed.fit_transform(X), usual.fit_transform(X))
