"""A call stays within the caller's limits, and leaves them as they were."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_info, threadpool_limits

from kernel_eigenmaps import KernelEigenmap, KernelSpectralClustering
from kernel_eigenmaps._core import sharing, threads
from kernel_eigenmaps._core.runner import Runner
from tests import gallery


def limits(user_api=None):
    return [p["num_threads"] for p in threadpool_info() if user_api in (None, p["user_api"])]


def assert_limits_still_work(before):
    assert limits() == before
    for count in (1, 2):
        with threadpool_limits(count):
            assert set(limits()) == {count}
    assert limits() == before


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(threads, "cpu_count", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threadpool_limits(8):
        yield


@pytest.mark.parametrize("model", [KernelEigenmap(), KernelSpectralClustering(3)], ids=str)
def test_limits_work_after_overlapping_calls_from_threads_that_live_on(model):
    before = limits()
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(
                lambda _: type(model)(**model.get_params(deep=False)).fit(gallery.sheet(900)),
                range(12),
            )
        )
        assert_limits_still_work(before)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_limits_work_and_no_thread_is_left_after_a_failure(error):
    before, n_alive = limits(), threading.active_count()

    def fail(item):
        if error is ZeroDivisionError or threading.current_thread() is threading.main_thread():
            raise error(item)
        failed.wait(0.05)

    failed = threading.Event()
    with pytest.raises(error) as caught:  # its traceback keeps the call's frames alive
        Runner(3).each(fail, range(100))
    assert error is KeyboardInterrupt or caught.value.args == (0,)
    assert threading.active_count() == n_alive
    assert_limits_still_work(before)


def test_none_keeps_within_every_limit_and_a_number_wins(eight_cores, monkeypatch):
    assert Runner().n_threads == 8
    for user_api in ("blas", "openmp"):
        with threadpool_limits(3, user_api):
            assert (Runner().n_threads, Runner(np.uint8(5)).n_threads) == (3, 5)
    with Runner().stage("our own limit is not the caller's"):
        assert Runner().n_threads == 8
    monkeypatch.setenv("OMP_NUM_THREADS", "2,1")
    assert (Runner().n_threads, Runner(np.int8(-1)).n_threads) == (2, 8)


def test_a_joblib_worker_keeps_to_its_share():
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        assert joblib.Parallel(2)([joblib.delayed(threads.allowed_threads)(None)]) == [1]


def test_no_more_threads_start_than_there_are_blocks(monkeypatch):
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda t: started.append(t) or start(t))
    assert Runner(64).map(abs, [-1, -2, -3]) == [1, 2, 3]
    assert 0 < len(started) <= 2  # and the caller


@pytest.mark.parametrize(("n_jobs", "expected"), [(None, 1), (np.int64(2), 2)])
def test_k_means_raises_no_limit_unasked(n_jobs, expected, monkeypatch):
    seen, fit = [], KMeans.fit
    monkeypatch.setattr(KMeans, "fit", lambda *a: seen.extend(limits("openmp")) or fit(*a))
    with threadpool_limits(1, "openmp"):
        KernelSpectralClustering(3, eigenmap=KernelEigenmap(n_jobs=n_jobs)).fit(gallery.roll())
    assert max(seen) == expected


def test_our_limit_is_not_the_callers_beside_a_blas_that_is_built_on_openmp():
    pytest.importorskip("faiss")
    program = """
import faiss
from threadpoolctl import threadpool_limits
from kernel_eigenmaps._core import threads
from kernel_eigenmaps._core.runner import Runner
threads.cpu_count = lambda: 4
with threadpool_limits(4):
    run = Runner()
    with run.stage("outer"):
        print(run.n_threads, Runner().n_threads)
    print(Runner().n_threads)
"""
    free = {name: value for name, value in os.environ.items() if "_NUM_THREADS" not in name}
    printed = subprocess.check_output([sys.executable, "-c", program], env=free, text=True)
    assert printed.split() == ["4", "4", "4"]


@pytest.mark.parametrize("n_jobs", [1, 2, 5])
def test_a_step_on_another_thread_may_share_out_work_of_its_own(n_jobs):
    run = Runner(n_jobs)
    with run.meanwhile(lambda: run.map(abs, range(-50, 0))) as result:
        assert run.map(str, range(30)) == [str(item) for item in range(30)]
        assert result() == list(range(50, 0, -1))
    with run.meanwhile(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
        result()


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_failure_gives_up_the_step_on_the_other_thread(error):
    run, begun, done, n_alive = Runner(2), threading.Event(), [], threading.active_count()

    def slowly(item):
        begun.set()
        done.append(threading.Event().wait(0.01))

    def fail():
        with run.meanwhile(lambda: run.each(slowly, range(3000))):
            begun.wait()
            raise error

    with pytest.raises(error):
        fail()
    assert 0 < len(done) < 3000
    assert threading.active_count() == n_alive


def test_an_interrupt_at_any_line_of_the_sharing_ends_the_call():
    def call(n_lines):
        def trace(frame, event, argument):
            nonlocal n_lines
            n_lines -= event == "line"
            if n_lines < 0 and frame.f_code.co_name != "close":
                raise KeyboardInterrupt
            return trace if frame.f_code.co_filename == sharing.__file__ else None

        run, earlier = Runner(3), sys.gettrace()
        with run.stage("sharing"):
            sys.settrace(trace)
            try:
                with run.meanwhile(lambda: run.map(abs, range(20))) as result:
                    run.map(abs, range(5)), result()
            finally:
                sys.settrace(earlier)

    n_alive = threading.active_count()
    for n_lines in range(40):
        with pytest.raises(KeyboardInterrupt):
            call(n_lines)
    assert threading.active_count() == n_alive
