"""The manual's page, in headless Chromium, against the pipeline that it came from."""

import functools
import http.server
import json
import os
import runpy
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.neighbors import KNeighborsClassifier

VARIABLE = "KERNEL_EIGENMAPS_NODE_MODULES"
TURN = np.linspace(0, 2 * np.pi, 30)
ZERO = np.column_stack([128 + 55 * np.sin(TURN), 128 - 100 * np.cos(TURN)])
ZIGZAG = [[20, 20], [236, 20], [20, 236], [236, 236], [20, 20], [20, 236]]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The address of the page, its folder, and the pipeline."""
    if VARIABLE not in os.environ:
        pytest.skip(f"it needs Chromium, and a node_modules with onnxruntime-web in {VARIABLE}")
    folder = tmp_path_factory.mktemp("page")
    script = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "browser" / "export.py"))
    pipeline = script["export"](folder)
    (folder / "node_modules").symlink_to(Path(os.environ[VARIABLE]).resolve())
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", folder, pipeline
        server.shutdown()


@pytest.fixture
def page(served):
    from playwright.sync_api import sync_playwright

    names = "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, f"{VARIABLE} is set, but none of {names} is on the PATH"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_page(viewport={"width": 830, "height": 620})
        page.goto(served[0])
        page.get_by_text("Draw a digit in the square.").wait_for()
        yield page
        browser.close()


def draw(page, stroke):
    page.click("#clear")
    box = page.locator("#pad").bounding_box()
    points = (np.array(stroke) + np.array([box["x"], box["y"]])).tolist()
    page.mouse.move(*points[0])
    page.mouse.down()
    for point in points[1:]:
        page.mouse.move(*point)
    page.mouse.up()
    return json.loads(page.locator("#status[data-answer]").get_attribute("data-answer"))


def test_a_drawing_lands_where_python_puts_it_and_a_scribble_is_flagged(served, page):
    _, folder, pipeline = served
    dots = json.loads((folder / "picture.json").read_text())
    for name, stroke in {"zero": ZERO, "zigzag": ZIGZAG}.items():
        answer = draw(page, stroke)
        page.screenshot(path=folder / f"{name}.png")
        row = np.array([answer["X"]])
        assert_allclose(answer["Y"], pipeline.transform(row)[0], atol=1e-3)
        novelty = pipeline[-1].novelty(pipeline[:-1].transform(row))[0]
        assert answer["novelty"] == pytest.approx(novelty, rel=1e-5)
        assert page.locator("#status.novel").count() == (name == "zigzag")
        if name == "zero":
            vote = KNeighborsClassifier().fit(dots["points"], dots["digits"])
            assert vote.predict([answer["Y"]]) == [0]
