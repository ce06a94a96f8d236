import os
import shutil
from dataclasses import replace

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot

from kernel_eigenmaps._api.base import Estimator

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. Where the variable asks for the browser's tests, they are not skipped."""
    names = "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        (pytest.fail if "KERNEL_EIGENMAPS_NODE_MODULES" in os.environ else pytest.skip)(
            f"none of {names} is on the PATH"
        )
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # Without a graphics card, WebGL is drawn in software only if that is asked for.
        flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        yield browser
        browser.close()


@pytest.fixture
def spy_on(monkeypatch):
    """Call it with a function's owner and name, for a list of each call's arguments and result."""

    def watch(owner, name):
        calls, original = [], getattr(owner, name)

        def spy(*arguments, **keywords):
            result = original(*arguments, **keywords)
            calls.append((arguments, result))
            return result

        monkeypatch.setattr(owner, name, spy)
        return calls

    return watch


@pytest.fixture
def tuning(monkeypatch):
    """Call it with other values for the numbers that shape a fit; every plan then gets those."""

    def use(**values):
        monkeypatch.setattr(Estimator, "_tuning", replace(Estimator._tuning, **values))

    return use
