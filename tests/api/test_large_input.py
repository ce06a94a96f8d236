"""Memory maps, and progress."""

import io
import re
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kernel_eigenmaps._core import progress
from tests import gallery

pytestmark = pytest.mark.parametrize("Embedder", gallery.EMBEDDERS)


@pytest.mark.parametrize("dtype", ["f4", ">f8", "i2"])
def test_a_memory_map_costs_its_output_and_a_constant(Embedder, dtype, tmp_path):
    rows = (1000 * gallery.sheet(2000, 128)).astype(dtype)
    model, extras = Embedder(random_state=0, n_jobs=1).fit(rows[:200]), []
    for repeats in (20, 60):
        np.save(tmp_path / f"{repeats}.npy", np.tile(rows, (repeats, 1)))
        tracemalloc.start()
        images = model.transform(np.load(tmp_path / f"{repeats}.npy", mmap_mode="r"))
        extras.append(tracemalloc.get_traced_memory()[1] - images.nbytes)
        tracemalloc.stop()
        assert_allclose(images[-2000:], model.transform(rows), atol=1e-5)
    assert extras[1] < extras[0] + 1e6


def test_the_default_prints_nothing_and_verbose_only_to_stderr(Embedder, capsys):
    X = gallery.roll()
    Embedder().fit(X).transform(X)
    assert capsys.readouterr() == ("", "")
    Embedder(verbose=True).fit(X).transform(X)
    out, err = capsys.readouterr()
    assert out == ""
    assert "\r" not in err
    assert {"building graph", "solving", "mapping rows"} <= set(
        re.findall(r"(.*?) +done +[\d.]+ s", err)
    )


@pytest.mark.parametrize(("module", "terminal"), [("io", True), ("ipykernel.iostream", False)])
def test_a_terminal_or_notebook_gets_one_redrawn_line(Embedder, module, terminal, monkeypatch):
    model = Embedder().fit(gallery.roll()).set_params(verbose=True)
    stream = type("Stream", (io.StringIO,), {"__module__": module, "isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0)
    model.transform(gallery.roll(8192))
    shown = re.findall(r"\rmapping rows +(\S+)", stream.getvalue())
    assert shown == ["...", "25%", "50%", "75%", "100%", "done"]
    assert stream.getvalue().count("\n") == 1
