"""The quick polish, against the exact eigenmap and against least squares."""

import gc
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from kernel_eigenmaps import KernelEigenmap, LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps._core.runner import Runner
from kernel_eigenmaps._core.sharing import Pool
from kernel_eigenmaps._core.threaded import Threaded
from kernel_eigenmaps._solve import StepLimits, cholesky, exact, regress
from kernel_eigenmaps._solve.iteration import lowest_eigenpairs
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

PROBLEMS = {
    "slopes": gallery.roll(3000),
    "merged kernels": gallery.sheet(3000, noise=0.3),
    "float32": gallery.sheet(9000, noise=0.1).astype("f4"),
    "weak links": gallery.clumps(),
}


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("d", [2, 10])
def test_the_default_reaches_the_graphs_eigenpairs(name, d):
    X = PROBLEMS[name]
    model, refit = KernelEigenmap(d, random_state=0).fit(X), LaplacianEigenmap(d).fit(X)
    assert_allclose(model.eigenvalues_, refit.eigenvalues_, rtol=5e-3)
    assert_allclose(model.transform(X), model.embedding_, atol=1e-3 if name == "float32" else 1e-9)
    Z = model.basis(X).astype(float)
    gram = (Z.T @ Z).toarray() + 1e-9 * np.eye(Z.shape[1])
    best = Z @ np.linalg.solve(gram, Z.T @ refit.embedding_)
    least = embedding_error(best, refit.embedding_)
    assert embedding_error(model.embedding_, refit.embedding_) < 1.2 * least + 0.015


@pytest.mark.parametrize("name", ["slopes", "merged kernels"])
def test_the_coarse_problem_alone_preconditions_the_polish(name, tuning, monkeypatch):
    """It must reach a tight tolerance within its twenty steps, before multigrid takes over."""
    X = PROBLEMS[name]
    expected = LaplacianEigenmap().fit(X).eigenvalues_
    tuning(polish_tolerance=1e-3)
    monkeypatch.setattr(exact, "multigrid_solver", lambda *_: pytest.fail("it needed multigrid"))
    assert_allclose(KernelEigenmap(random_state=0).fit(X).eigenvalues_, expected, rtol=1e-4)


def test_multigrid_takes_over_when_the_kernels_do_not_suit_the_graph(tuning):
    X = gallery.roll(3000)
    W = neighbor_graph(X)
    expected = LaplacianEigenmap().fit(X, graph=W).eigenvalues_
    tuning(steps=StepLimits(coarse=2, factor=0))
    with pytest.warns(UserWarning, match="far from the graph's eigenvectors"):
        model = KernelEigenmap(random_state=0).fit(gallery.roll(3000, seed=1), graph=W)
    assert_allclose(model.eigenvalues_, expected, rtol=1e-2)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.filterwarnings("ignore:The graph is disconnected")
def test_the_number_of_threads_changes_no_bit(name):
    one, three = (KernelEigenmap(random_state=0, n_jobs=n).fit(PROBLEMS[name]) for n in (1, 3))
    assert_array_equal(one.embedding_, three.embedding_)


def test_kernels_with_slopes_reproduce_a_plane():
    X = gallery.roll(2000)
    basis = KernelEigenmap(random_state=0).fit(X)._model.basis
    Z, plane = basis.matrix(X, np.arange(2000), Runner()), X @ [[1.0], [2], [-1]] + 3
    V = regress(Z, 4, plane, np.linspace(1, 2, 2000), np.zeros(Z.shape[1]), Runner())
    assert_allclose(Z @ V, plane, atol=1e-3)


def test_products_in_pieces_match_whole_ones():
    rng = np.random.default_rng(0)
    A = sparse.csr_array((rng.random(30_000), rng.integers(5001, size=(2, 30_000))), (5001, 5001))
    V, degrees = rng.random((5001, 3)), 1 + rng.random((5001, 1))
    assert_allclose(
        Threaded.of(A, Runner()).times(V, V, degrees[:, 0], V), degrees * (A @ V - V) + V
    )
    assert_allclose(Threaded.of(A, Runner()).transposed_times(V), A.T @ V)
    laplacian = Threaded.laplacian(A, degrees[:, 0], Runner(), np.float64)
    assert_allclose(laplacian @ V, V - A @ (V / degrees**0.5) / degrees**0.5)


def test_rounding_in_float32_lets_no_trace_of_the_constant_pass_for_an_eigenvector():
    size = 3000
    path = sparse.diags_array([np.ones(size - 1)] * 2, offsets=[1, -1])
    W = (path + sparse.random_array((size, size), density=2e-3, random_state=0)).tocsr()
    W = W + W.T
    degrees, rng = W.sum(axis=1), np.random.default_rng(0)
    null = np.sqrt(degrees / degrees.sum())[:, None].astype("f4")
    laplacian = Threaded.laplacian(W, degrees, Runner(), np.float32)
    start = rng.normal(size=(size, 8)).astype("f4")
    pairs = lowest_eigenpairs(laplacian, None, lambda r: r + 1e3 * null, start, null, 4, 0.01, 30)
    lowest = LaplacianEigenmap(1).fit(np.zeros((size, 1)), graph=W).eigenvalues_[0]
    assert pairs.values[0] == pytest.approx(lowest, rel=0.02)


def test_a_polish_that_stops_short_warns(tuning):
    tuning(steps=StepLimits(coarse=1, multigrid=1, factor=0))
    W = neighbor_graph(gallery.roll(3000))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        KernelEigenmap(random_state=0).fit(gallery.roll(3000, seed=1), graph=W)
    assert ConvergenceWarning in [warning.category for warning in caught]


def test_many_coordinates_of_few_rows_get_more_kernels():
    X = gallery.sheet(1000, noise=0.05)
    few, many = (len(KernelEigenmap(d, random_state=0).fit(X).centers_) for d in (2, 20))
    assert few == 500 < 1.3 * few < many <= 800


def test_a_kernel_that_hardly_touches_any_row_does_not_overflow_float32():
    X = gallery.roll(9000)
    settings = {"bandwidth": 0.3, "random_state": 0}
    centers = np.vstack([X[:200], X[200:230] * [1, 0, 1] - [0, 5, 0], X[230:260] - [0, -16, 0]])
    model = KernelEigenmap(centers=centers, **settings).fit(X)
    assert_allclose(model.eigenvalues_, LaplacianEigenmap().fit(X).eigenvalues_, rtol=1e-2)


def test_rows_in_a_periodic_order_leave_no_kernel_out_of_the_regression():
    place = np.random.default_rng(0).random(8000) + np.arange(8000) % 2  # every second row is apart
    X = np.column_stack([place, np.sin(place)])
    model = KernelEigenmap(1, n_kernels=64, random_state=0).fit(X, graph=neighbor_graph(X, 30))
    assert model.residuals_[0] < 0.05


def test_a_close_rival_that_the_first_guess_overrates_still_comes_first():
    values = np.r_[1, 1.64, 1.67, 1.9, np.linspace(2.05, 40, 396)]
    guess = np.eye(400)[:, :16]
    guess[200:, 1] = 0.02 * np.random.default_rng(0).normal(size=200)  # its quotient is now 3.7
    pairs = lowest_eigenpairs(
        np.diag(values), None, lambda r: r / 60, guess, guess[:, :0], n_wanted=2, tolerance=0.08
    )
    assert abs(pairs.vectors[1, 1]) > 0.95


@pytest.mark.parametrize("kind", [KernelEigenmap, LaplacianEigenmap])
def test_a_sparse_factor_is_dropped_by_the_thread_that_made_it(kind, monkeypatch):
    """Otherwise SciPy keeps its memory for good."""
    splu, post, lives = cholesky.splu, Pool.post, []

    class Factor:
        def __init__(self, *args, **kwargs):
            self.solve, self.life = splu(*args, **kwargs).solve, [threading.get_ident()]
            lives.append(self.life)

        def __del__(self):
            self.life.append(threading.get_ident())

    def post_and_let_a_helper_begin(*args):
        post(*args)
        time.sleep(0.002)

    monkeypatch.setattr(cholesky, "splu", Factor)
    monkeypatch.setattr(Pool, "post", post_and_let_a_helper_begin)
    kind(n_jobs=2, random_state=0).fit(gallery.roll(12_000))
    gc.collect()
    assert lives
    assert all(maker == dropper for maker, dropper in lives)
