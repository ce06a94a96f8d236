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


@pytest.fixture(params=["polished", "Brand's, then polished"])
def default_recipe(request, tuning):
    """Each of the two recipes that the default takes, whatever the size of the data."""
    fewest = 0 if request.param == "polished" else 10**9
    tuning(fewest_polished_kernels=fewest, fewest_polished_rows=fewest)
    return request.param
