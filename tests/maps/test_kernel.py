"""What only a continuous map can do: inverse, derivative and novelty."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

from kernel_eigenmaps import KernelEigenmap
from kernel_eigenmaps.datasets import make_twisted_roll
from tests import gallery

X, NEW = gallery.roll(5000), gallery.roll(2000, seed=1)
RMS_RADIUS = np.sqrt(X.var(axis=0).sum())


def round_trip_error(model):
    back = model.inverse_transform(model.transform(NEW))
    return np.median(np.linalg.norm(back - NEW, axis=1)) / RMS_RADIUS


@pytest.mark.parametrize("local_dim", ["auto", 0, 1, 2])
def test_unseen_points_come_back(local_dim):
    model = KernelEigenmap(local_dim=local_dim, random_state=0).fit(X)
    assert round_trip_error(model) < (0.05 if local_dim in (0, 1) else 0.03)
    far = np.array([[1e6, 0], [-1e300, 1e300], [0, 0]])
    assert np.isfinite(model.inverse_transform(far)).all()
    assert np.isfinite(model.inverse_transform(np.full((1, 2), 3e38, "f4"))).all()


@pytest.mark.filterwarnings("ignore:The kernels are too narrow")
@pytest.mark.parametrize("variant", gallery.VARIANTS)
def test_every_variant_has_an_inverse(variant):
    model = KernelEigenmap(variant=variant, normalize_kernels=False, random_state=0).fit(X)
    assert round_trip_error(model) < 0.03


@pytest.mark.parametrize("settings", [{}, {"local_dim": 0}, {"n_components": 12}], ids=str)
def test_the_inverse_is_less_than_half_of_the_model(settings):
    model = KernelEigenmap(random_state=0, **settings).fit(gallery.roll())
    inverse = model._model.inverse
    assert inverse.images.nbytes + inverse.slopes.nbytes < len(pickle.dumps(model)) / 2


def test_the_inverse_checks_its_input():
    model = KernelEigenmap(random_state=0).fit(gallery.roll())
    with pytest.raises(ValueError, match="Y has 3 columns, but the embedding has 2"):
        model.inverse_transform(NEW)
    with pytest.raises(ValueError, match="Y contains NaN"):
        model.inverse_transform([[0, np.nan]])


def assert_matches_differences(model, points, n_columns=None):
    steps = 1e-6 * np.eye(points.shape[1])[:n_columns]
    expected = [(model.transform(points + s) - model.transform(points - s)) / 2e-6 for s in steps]
    assert_allclose(
        model.jacobian(points)[:, :, :n_columns], np.dstack(expected), atol=1e-5, rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore:The kernels are too narrow")
@pytest.mark.parametrize("variant", gallery.VARIANTS)
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"local_dim": 0},
        {"local_dim": 2, "n_active": None},
        {"normalize_kernels": False},
        {"normalize_kernels": False, "n_active": 8, "local_dim": 1},
    ],
    ids=str,
)
def test_the_jacobian_matches_finite_differences(variant, metric, settings):
    model = KernelEigenmap(variant=variant, metric=metric, n_kernels=40, random_state=0, **settings)
    model.fit(np.insert(X[:600], 1, 0, axis=1))
    assert_matches_differences(model, np.insert(NEW[:15], 1, 0.2, axis=1))


def test_the_jacobian_passes_through_a_principal_subspace():
    model = KernelEigenmap(random_state=0).fit(gallery.sheet(1400, 800))
    assert_matches_differences(model, gallery.sheet(5, 800, seed=1), n_columns=6)


def test_novelty_tells_the_surface_from_the_gaps_between_its_turns():
    model = KernelEigenmap(random_state=0).fit(X)
    on = make_twisted_roll(2000, noise=0, random_state=2)[0]
    outward = on * [1, 0, 1] / np.hypot(on[:, :1], on[:, 2:])  # the turns are 2 apart
    assert model.novelty(on + outward).min() > 1
    assert 0.001 < np.mean(model.novelty(NEW) > 1) < 0.03


@pytest.mark.parametrize("settings", [{}, {"n_refine": 0}, {"n_kernels": 10}], ids=str)
def test_about_one_unseen_row_in_a_hundred_is_novel_with_many_features(settings):
    digits = np.random.default_rng(0).permutation(load_digits().data)
    model = KernelEigenmap(random_state=0, **settings).fit(digits[:1200])
    assert np.mean(model.novelty(digits[1200:]) > 1) < 0.04
    assert np.mean(model.novelty(digits[1200:]) > 0.8) > 0.01


def test_novelty_sees_what_the_map_ignores():
    wide = np.insert(gallery.sheet(1400, 800, noise=0.1), 0, 0, axis=1)
    model = KernelEigenmap(random_state=0).fit(wide)
    unseen = np.insert(gallery.sheet(300, 800, seed=1, noise=0.1), 0, 0, axis=1)
    assert np.mean(model.novelty(unseen) > 1) < 0.05
    assert model.novelty(np.insert(gallery.sheet(50, 800, noise=0.2), 0, 0, axis=1)).min() > 1
    assert model.novelty(unseen + 5 * np.eye(801)[0]).min() > 1
