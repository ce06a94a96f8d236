"""What one thread is doing holds up neither another model nor a forked child."""

import multiprocessing
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from kernel_eigenmaps import KernelEigenmap, neighbor_graph
from kernel_eigenmaps._core.lazy import cached_property
from kernel_eigenmaps._search import any_metric
from tests import gallery

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="fork is unsafe elsewhere")
PATIENCE = 60  # seconds, which only a hang uses up


@contextmanager
def held_up(work):
    """Another thread is within ``work(pause)``, at its call of ``pause``."""
    reached, released = threading.Event(), threading.Event()

    def pause():
        reached.set()
        released.wait()

    thread = threading.Thread(target=work, args=[pause])
    thread.start()
    try:
        assert reached.wait(PATIENCE)
        yield
    finally:
        released.set()
        thread.join()


def in_a_metric_function(pause):
    neighbor_graph(gallery.line(20), metric=lambda a, b: pause() or abs(a - b).sum(), n_jobs=1)


def in_a_tree_of_scikit_learn(pause):
    with any_metric._Turn.lock:
        pause()


def exit_code_of(call):
    child = multiprocessing.get_context("fork").Process(target=call)
    child.start()
    child.join(PATIENCE)
    child.kill()
    return child.exitcode


def fit_and_map(metric):
    X = gallery.roll(1100)
    params = {"p": 3} if metric == "minkowski" else None
    return KernelEigenmap(metric=metric, metric_params=params, random_state=0).fit(X).transform(X)


@pytest.mark.parametrize("metric", ["manhattan", "minkowski", "nan_euclidean"])
def test_a_slow_metric_function_stalls_no_other_model(metric):
    with held_up(in_a_metric_function):
        other = threading.Thread(target=fit_and_map, args=[metric])
        other.start()
        other.join(PATIENCE)
        assert not other.is_alive()


@needs_fork
@pytest.mark.parametrize("work", [in_a_metric_function, in_a_tree_of_scikit_learn])
def test_a_forked_child_does_not_hang(work):
    with held_up(work):
        assert exit_code_of(lambda: fit_and_map("minkowski")) == 0


@needs_fork
def test_a_forked_child_has_the_callers_blas_threads():
    def n_threads():
        return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    usual = n_threads()
    if usual == 1:
        pytest.skip("BLAS has one thread here, so no limit can lower it")
    with held_up(in_a_metric_function):
        assert n_threads() == 1
        assert exit_code_of(lambda: sys.exit(n_threads())) == usual


def test_a_cached_property_waits_for_no_other_instance():
    class Lazy:
        def __init__(self, compute):
            self.compute = compute

        @cached_property
        def value(self):
            return self.compute()

    with held_up(lambda pause: Lazy(pause).value):
        lazy = Lazy(lambda: np.ones(1))
        assert lazy.value is lazy.value
