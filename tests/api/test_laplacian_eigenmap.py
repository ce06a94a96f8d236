import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.manifold import spectral_embedding

from kernel_eigenmaps import LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps._solve import StepLimits
from tests import gallery, reference


def spectrum(W, d, **settings):
    return LaplacianEigenmap(d, **settings).fit(gallery.line(W.shape[0]), graph=W).eigenvalues_


def test_a_star():
    star = np.zeros((4, 4))
    star[0, 1:] = star[1:, 0] = 1
    assert_allclose(spectrum(star, 3), [1, 1, 2])


@pytest.mark.parametrize("n", [12, 900, 5000])
def test_a_path_and_a_ring_match_their_closed_forms(n):
    path = sparse.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1]).tolil()
    assert_allclose(spectrum(path, 3), 1 - np.cos(np.pi * np.arange(1, 4) / (n - 1)), rtol=1e-6)
    path[0, -1] = path[-1, 0] = 1
    assert_allclose(
        spectrum(path, 4), 1 - np.cos(2 * np.pi * np.array([1, 1, 2, 2]) / n), rtol=1e-6
    )


@pytest.mark.parametrize("size", [30, 300])
def test_c_kept_components_give_c_minus_one_zeros(size):
    X, labels = gallery.islands(4, size)
    model = LaplacianEigenmap(5, on_disconnected="keep").fit(X)
    assert_array_equal(model.eigenvalues_[:3], 0)
    assert_allclose(model.eigenvalues_, reference.eigenmap(reference.graph(X), 5)[0], atol=1e-9)
    assert all(np.ptp(model.embedding_[labels == k, :3], axis=0).max() < 1e-9 for k in range(4))


@pytest.mark.parametrize(
    "X", [gallery.roll(400), gallery.roll(5000), gallery.sheet(3000, noise=0.3)]
)
def test_it_agrees_with_scikit_learn(X):
    W = neighbor_graph(X)
    theirs = spectral_embedding(W, n_components=2, random_state=0)
    assert_allclose(
        LaplacianEigenmap().fit_transform(X), reference.standardized(theirs, W), atol=1e-4
    )


def test_separate_embeds_each_component_on_its_own():
    X = np.vstack([gallery.roll(300), gallery.roll(200, seed=1) + 100])
    model = LaplacianEigenmap(weights="binary", on_disconnected="separate").fit(X)
    for part in (X[:300], X[300:]):
        alone = LaplacianEigenmap(weights="binary").fit(part)
        assert_allclose(model.transform(part), alone.embedding_, atol=1e-8)
        far = cdist(part + 0.2, part).min(axis=1) > 0.25
        assert_allclose(
            model.transform(part + 0.2)[far], alone.transform(part + 0.2)[far], atol=1e-8
        )


@pytest.mark.filterwarnings("ignore:density_alpha=")
@pytest.mark.parametrize("settings", [{}, {"radius": 2.0}, {"density_alpha": 1.0}], ids=str)
def test_transform_is_the_nystrom_formula(settings):
    X, new = gallery.roll(), gallery.roll(30, seed=1) + 0.2
    new = new[cdist(new, X).min(axis=1) > 0.2]
    model = LaplacianEigenmap(**settings).fit(X)
    distances = cdist(new, X)
    near = distances <= settings.get("radius", np.sort(distances)[:, 11:12])
    weights = near / distances / reference.graph(X).sum(axis=1) ** settings.get("density_alpha", 0)
    expected = weights @ model.embedding_ / weights.sum(axis=1)[:, None] / (1 - model.eigenvalues_)
    assert_allclose(model.transform(new), expected)


def test_a_query_with_no_weight_takes_its_nearest_rows_coordinates():
    X = gallery.roll()
    far = X[:1] + np.array([0, 500, 0])
    for settings in ({"radius": 2.0}, {"weights": "heat"}):
        model = LaplacianEigenmap(**settings).fit(X)
        assert_array_equal(model.transform(far)[0], model.embedding_[cdist(far, X).argmin()])


def test_a_given_graph_needs_nothing_of_x():
    blank = np.zeros((10, 2))
    assert_allclose(
        LaplacianEigenmap().fit(blank, graph=gallery.path(10)).eigenvalues_,
        spectrum(gallery.path(10), 2),
    )
    with pytest.warns(UserWarning, match="2 connected components"):
        bridged = LaplacianEigenmap().fit(blank, graph=sparse.block_diag([gallery.path(5)] * 2))
    assert bridged.eigenvalues_[0] > 1e-3


def test_a_given_graph_leaves_no_rule_for_new_rows():
    model = LaplacianEigenmap().fit(gallery.line(9), graph=gallery.path(9))
    with pytest.raises(ValueError, match="given graph"):
        model.transform([[0.5]])


def test_a_factorization_takes_over_when_multigrid_stalls(tuning):
    X = gallery.roll(3000)
    expected = LaplacianEigenmap().fit_transform(X)
    tuning(steps=StepLimits(multigrid=1, factor=6))  # far too few for the multigrid to converge in
    assert_allclose(LaplacianEigenmap().fit_transform(X), expected, atol=1e-4)


def test_a_solver_that_runs_out_of_steps_says_so(tuning):
    tuning(steps=StepLimits(multigrid=0, factor=0))
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert np.isfinite(LaplacianEigenmap().fit_transform(gallery.roll(900))).all()
