"""t-SNE's layout, against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.spatial.distance import cdist, pdist
from scipy.stats import spearmanr

from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._solve import Affinities, Descent, Layout, Level, Schedule
from kernel_eigenmaps._solve import layout as layout_module
from tests import gallery


def affinities_of(size):
    points = gallery.sheet(size, 6)
    couplings = np.exp(-cdist(points, points, "sqeuclidean") * size / 60) * (1 - np.eye(size))
    masses = np.random.default_rng(0).uniform(1, 5, size)
    return Affinities(sparse.csr_array(couplings * (couplings > 1e-4)), masses)


def plain_divergence(affinities, places):
    P = affinities.couplings.toarray() / affinities.couplings.sum()
    Q = np.outer(affinities.masses, affinities.masses) / (1 + cdist(places, places, "sqeuclidean"))
    Q /= Q.sum() - Q.trace()
    return P[P > 0] @ np.log(P[P > 0] / Q[P > 0])


def level_of(affinities):
    return Level(affinities, np.zeros(len(affinities)), 1.0)


def layout(n_jobs=1, **schedule):
    return Layout(1.0, Schedule(**schedule), np.random.default_rng(0), Runner(n_jobs))


def laid_out(affinities, n_components=2, **settings):
    def nearest(kernels, among, count):
        centers = gallery.sheet(len(affinities), 6)
        distances = cdist(centers[kernels], centers[among])
        return np.sort(distances)[:, :count], np.argsort(distances)[:, :count]

    return layout(**settings).afresh(level_of(affinities), n_components, nearest)


def test_the_affinities_are_the_small_matrix_without_its_diagonal():
    Z, W = np.random.default_rng(0).dirichlet([0.1] * 9, 40), gallery.random_graph(40)
    found = Affinities.of(sparse.csr_array(Z), sparse.csr_array(W), Runner())
    assert_allclose(found.couplings.toarray(), Z.T @ W @ Z * (1 - np.eye(9)), atol=1e-12)
    assert_allclose((found + found).masses, 2 * Z.sum(axis=0))


@pytest.mark.parametrize("n_components", [1, 2, 3])
def test_the_descent_ends_where_a_general_optimiser_gains_nothing(n_components):
    affinities = affinities_of(30)
    places = laid_out(affinities, n_components, kernel_steps=600)
    reached = plain_divergence(affinities, places)
    found = Descent(level_of(affinities), places, Runner()).kl_divergence()
    assert found == pytest.approx(reached, rel=0.02)
    best = optimize.minimize(
        lambda flat: plain_divergence(affinities, flat.reshape(places.shape)),
        places.ravel(),
        method="L-BFGS-B",
        options={"maxiter": 30},
    )
    assert best.fun > 0.98 * reached


def test_merged_levels_do_about_as_well_as_many_steps_on_all_the_kernels():
    affinities = affinities_of(900)
    plain = laid_out(affinities, smallest_level=900, merged_steps=250)
    assert plain_divergence(affinities, laid_out(affinities)) < 1.1 * plain_divergence(
        affinities, plain
    )


def test_kernels_that_are_coupled_to_nothing_merge_by_their_centres(spy_on):
    starts = spy_on(layout_module, "first_places")
    places = laid_out(Affinities(sparse.csr_array((900, 900)), np.ones(900)))
    (((smallest, *_), _),) = starts
    assert len(smallest) <= 200
    assert spearmanr(pdist(gallery.sheet(900, 6)), pdist(places))[0] > 0.5


def test_threads_change_nothing():
    affinities = affinities_of(2100)
    one, three = (laid_out(affinities, n_jobs=n, merged_steps=5, kernel_steps=5) for n in (1, 3))
    assert np.array_equal(one, three)


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_a_polish_starts_in_any_units_and_reports_its_divergence(unit):
    affinities = affinities_of(900)
    rough = laid_out(affinities, merged_steps=30, kernel_steps=0)
    places, divergence = layout().polished(level_of(affinities), unit * (rough + 100))
    assert divergence == pytest.approx(plain_divergence(affinities, places), rel=0.02)
    assert divergence < 0.8 * plain_divergence(affinities, rough)
