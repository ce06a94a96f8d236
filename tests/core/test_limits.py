"""Machines that are short of threads or of address space, or have no GIL."""

import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from kernel_eigenmaps import KernelEigenmap, KernelTSNE
from kernel_eigenmaps._core import errors

X = np.sin(
    np.random.default_rng(0).random((1500, 3)) @ np.random.default_rng(1).random((3, 40)) * 4
)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the address space from /proc")
def test_many_threads_under_a_cap_on_address_space_become_fewer():
    job = """
import resource, numpy as np, kernel_eigenmaps
X = np.random.default_rng(0).random((6000, 10))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 500 * 2**20,) * 2)
kernel_eigenmaps.KernelEigenmap(n_jobs=32, random_state=0).fit(X)
"""
    subprocess.run([sys.executable, "-c", job], check=True, timeout=200)


def test_a_thread_that_cannot_start_is_done_without(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    expected = KernelEigenmap(n_jobs=4, random_state=0).fit_transform(X)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_array_equal(KernelEigenmap(n_jobs=4, random_state=0).fit_transform(X), expected)


def test_the_working_copy_is_refused_before_it_is_made(monkeypatch):
    monkeypatch.setattr(errors, "memory_limit", lambda: 1e8)
    with pytest.raises(MemoryError, match="working copy of X, 400,000 rows of 40"):
        KernelEigenmap().fit(np.tile(X[:1000], (400, 1)))


@pytest.mark.filterwarnings("ignore:The graph is disconnected")
@pytest.mark.parametrize("kind", [KernelEigenmap, KernelTSNE])
@pytest.mark.parametrize(
    ("metric", "rows"),
    [("euclidean", X), ("manhattan", X), ("jaccard", X > 0), ("cosine", sparse.csr_array(X))],
    ids=["tree", "norm", "sets", "postings"],
)
def test_threads_that_share_the_compiled_objects_get_what_one_alone_gets(kind, metric, rows):
    alone = kind(metric=metric, n_jobs=1, random_state=0).fit(rows)
    shared = kind(metric=metric, n_jobs=4, random_state=0).fit(rows)
    blocks = [slice(start, start + size) for start in range(40) for size in (1, 100)]
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda block: shared.transform(rows[block]), blocks))
    for block, images in zip(blocks, found, strict=True):
        np.testing.assert_allclose(images, alone.transform(rows[block]), atol=1e-9)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python has a GIL")
def test_the_gil_stays_off():
    code = "import sys, kernel_eigenmaps; sys.exit(sys._is_gil_enabled())"
    subprocess.run([sys.executable, "-c", code], check=True)
