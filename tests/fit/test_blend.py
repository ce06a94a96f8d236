import numpy as np
import pytest

from kernel_eigenmaps import KernelEigenmap, KernelExtension
from kernel_eigenmaps._fit import following, kernels
from tests import gallery

NOISY = np.random.default_rng(0).normal(size=(3000, 30)) * np.linspace(2, 1, 30) ** 2


def n_active(model, X):
    return np.diff(model.basis(X[:200]).indptr).max()


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
def test_noisy_data_gets_a_wide_blend_and_tight_groups_a_narrow_one():
    assert n_active(KernelEigenmap(random_state=0).fit(NOISY), NOISY) >= 20
    assert n_active(KernelEigenmap(random_state=0).fit(gallery.clumps()), gallery.clumps()) <= 8


@pytest.mark.filterwarnings("ignore:The map is far")
def test_chance_does_not_give_a_few_noisy_rows_the_narrow_blend():
    for seed, X in enumerate(np.split(NOISY, 10)):
        assert n_active(KernelEigenmap(10, random_state=seed).fit(X), X) >= 20


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
def test_what_the_user_sets_is_not_chosen():
    assert n_active(KernelEigenmap(n_active=17, random_state=0).fit(NOISY), NOISY) == 17
    model = KernelEigenmap(bandwidth=0.7, random_state=0).fit(gallery.clumps())
    assert model.bandwidth_ == pytest.approx(0.7)


@pytest.mark.parametrize("model", [KernelEigenmap(random_state=0), KernelExtension(random_state=0)])
def test_the_held_out_rows_move_no_centre(model, spy_on):
    samples = spy_on(kernels, "split_rows")
    placings = spy_on(kernels, "refined_centers")
    model.fit(NOISY, NOISY[:, :2])
    ((_, sample),) = samples
    (((_, among, *_), _),) = placings
    assert len(sample.held_out) == len(NOISY) // 10
    assert not set(among.rows[: among.n_mixed]) & set(sample.held_out)


@pytest.mark.parametrize("model", [KernelEigenmap(random_state=0), KernelExtension(random_state=0)])
def test_the_trial_fits_its_blends_without_the_held_out_rows(model, spy_on):
    trials = spy_on(following, "_tried_blend")
    fits = spy_on(following._Regression, "features")
    model.fit(NOISY, NOISY[:, :2])
    (((_, held_out, *_), _),) = trials
    *tried, last = (regression.vertices for (regression, *_), _ in fits)
    assert len(tried) > 1
    assert not set(held_out) & set(np.concatenate(tried))
    assert len(last) == len(NOISY)
