"""Choosing the backend, and whole fits on each of them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kernel_eigenmaps
from kernel_eigenmaps import KernelEigenmap
from kernel_eigenmaps._loops import load
from kernel_eigenmaps.metrics import embedding_error
from tests import gallery

PACKAGE = Path(kernel_eigenmaps.__file__).parent
REFIT = """
import joblib, sklearn, kernel_eigenmaps
results = [
    (model.transform(X), model.transform(X[:1]), sklearn.clone(model).fit_transform(X))
    for model, X in joblib.load("cases")
]
joblib.dump(results, "results")
print(kernel_eigenmaps.backend())
"""
FIT_TWICE = """
import warnings, numpy, kernel_eigenmaps
warnings.simplefilter("always")
for model in kernel_eigenmaps.KernelEigenmap(), kernel_eigenmaps.LaplacianEigenmap():
    model.fit(numpy.random.default_rng(0).random((200, 2)))
print(kernel_eigenmaps.backend())
"""


def run(program, folder, backend="", source=PACKAGE.parent):
    variables = os.environ | {"KERNEL_EIGENMAPS_BACKEND": backend, "PYTHONPATH": str(source)}
    command = [sys.executable, "-c", program]
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


@pytest.fixture
def uncompiled(tmp_path):
    without = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    return shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=without).parent


@pytest.mark.parametrize("name", ["avx2", "baseline", "numpy"])
def test_every_backend_maps_alike_and_fits_the_same_picture(name, tmp_path):
    try:
        load(name)
    except ImportError as error:
        pytest.skip(str(error))
    tables = gallery.roll(3000), gallery.sheet(3000, noise=0.05), gallery.sheet(700, 300)
    cases = [(KernelEigenmap(3, random_state=0).fit(X), X) for X in tables]
    joblib.dump(cases, tmp_path / "cases")
    child = run(REFIT, tmp_path, name)
    assert (child.stdout.strip(), child.stderr) == (name, "")
    for (model, _), results in zip(cases, joblib.load(tmp_path / "results"), strict=True):
        batch, alone, refitted = results
        assert_allclose(
            np.vstack([batch, alone]), model.embedding_[[*range(len(batch)), 0]], 0, 1e-9
        )
        assert embedding_error(refitted, model.embedding_) < 0.02


def test_without_compiled_loops_the_first_fit_says_so_once(uncompiled):
    child = run(FIT_TWICE, uncompiled, source=uncompiled)
    assert child.stdout.strip() == "numpy"
    assert child.stderr.count("slower") == 1
    assert child.stderr.startswith("<string>:5: UserWarning")
    assert "compiled loops are missing" in child.stderr
    assert run(FIT_TWICE, uncompiled, "numpy", uncompiled).stderr == ""


@pytest.mark.parametrize(("name", "cause"), [("avx2", "are missing"), ("gpu", "no such backend")])
def test_a_backend_that_cannot_run_is_an_error(name, cause, uncompiled):
    error = run(FIT_TWICE, uncompiled, name, uncompiled).stderr.splitlines()[-1]
    assert error.startswith(f"ImportError: KERNEL_EIGENMAPS_BACKEND='{name}' cannot be used")
    assert cause in error
