"""t-SNE among the kernels, against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._solve import Affinities, Schedule, kl_divergence, lay_out, refine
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


def laid_out(affinities, n_components=2, n_jobs=1, **schedule):
    rng, run = np.random.default_rng(0), Runner(n_jobs)
    return lay_out(affinities, n_components, 1.0, Schedule(**schedule), rng, run)


def test_the_affinities_are_the_small_matrix_without_its_diagonal():
    Z, W = np.random.default_rng(0).dirichlet([0.1] * 9, 40), gallery.random_graph(40)
    found = Affinities.of(sparse.csr_array(Z), sparse.csr_array(W), Runner())
    assert_allclose(found.couplings.toarray(), Z.T @ W @ Z * (1 - np.eye(9)), atol=1e-12)
    assert_allclose((found + found).masses, 2 * Z.sum(axis=0))


@pytest.mark.parametrize("n_components", [1, 2, 3])
def test_the_descent_ends_where_a_general_optimiser_gains_nothing(n_components):
    affinities = affinities_of(30)
    places = refine(affinities, laid_out(affinities, n_components), 1.0, 600, Runner())
    reached = plain_divergence(affinities, places)
    assert kl_divergence(affinities, places, Runner()) == pytest.approx(reached, rel=1e-4)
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


def test_threads_change_nothing():
    affinities = affinities_of(2100)
    one, three = (laid_out(affinities, n_jobs=n, merged_steps=5, last_steps=5) for n in (1, 3))
    assert np.array_equal(one, three)
