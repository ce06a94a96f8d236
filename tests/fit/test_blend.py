import numpy as np
import pytest

from kernel_eigenmaps import KernelEigenmap
from tests import gallery

NOISY = np.random.default_rng(0).normal(size=(3000, 30)) * np.linspace(2, 1, 30) ** 2


def n_active(model, X):
    return np.diff(model.basis(X[:200]).indptr).max()


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
def test_noisy_data_gets_a_wide_blend_and_tight_groups_a_narrow_one():
    assert n_active(KernelEigenmap(random_state=0).fit(NOISY), NOISY) >= 20
    assert n_active(KernelEigenmap(random_state=0).fit(gallery.clumps()), gallery.clumps()) <= 8


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
def test_what_the_user_sets_is_not_chosen():
    assert n_active(KernelEigenmap(n_active=17, random_state=0).fit(NOISY), NOISY) == 17
    model = KernelEigenmap(bandwidth=0.7, random_state=0).fit(gallery.clumps())
    assert model.bandwidth_ == pytest.approx(0.7)
