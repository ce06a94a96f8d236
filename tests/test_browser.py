"""The manual's page, in headless Chromium, against the pipeline that it came from."""

import functools
import http.server
import json
import os
import runpy
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.neighbors import KNeighborsClassifier

from tests.drawings import DIGITS, SCRIBBLES, varied

VARIABLE = "KERNEL_EIGENMAPS_NODE_MODULES"
SOURCE = Path(__file__).parents[1] / "docs" / "browser"
row_of = runpy.run_path(str(SOURCE / "handwriting.py"))["row_of"]
LAPTOP = {"viewport": {"width": 830, "height": 620}}
PHONE = {"viewport": {"width": 390, "height": 720}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The page's folder, its pipeline, and a vote among the dots that the page draws."""
    folder = tmp_path_factory.mktemp("page")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SOURCE)
        pipeline = runpy.run_path(str(SOURCE / "export.py"))["export"](folder)
    dots = json.loads((folder / "picture.json").read_text())
    return folder, pipeline, KNeighborsClassifier(15).fit(dots["points"], dots["digits"])


@pytest.fixture(scope="module")
def address(exported):
    if VARIABLE not in os.environ:
        pytest.skip(f"it needs Chromium, and a node_modules with onnxruntime-web in {VARIABLE}")
    (exported[0] / "node_modules").symlink_to(Path(os.environ[VARIABLE]).resolve())
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=exported[0])
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def opened(browser, address, device):
    page = browser.new_page(**device)
    page.goto(address)
    page.get_by_text("Draw a digit in the square.").wait_for()
    return page


def on_screen(page, canvas, points):
    box = page.locator(canvas).bounding_box()
    return (np.array(points) + np.array([box["x"], box["y"]]) + 1).tolist()  # within the border


def answer_of(page):
    return json.loads(page.locator("#status[data-answer]").get_attribute("data-answer"))


def draw(page, strokes, button="left"):
    for stroke in strokes:
        page.evaluate("delete document.getElementById('status').dataset.answer")
        first, *others = on_screen(page, "#pad", stroke)
        page.mouse.move(*first)
        page.mouse.down(button=button)
        for point in others:
            page.mouse.move(*point)
        page.mouse.up(button=button)
        if button == "left":
            answer_of(page)


def touch(page, canvas, moments):
    """Each moment lists where the fingers are. After the last, all are lifted."""
    session, n_fingers = page.context.new_cdp_session(page), 0
    for moment in moments:
        points = on_screen(page, canvas, moment)
        fingers = [{"x": x, "y": y, "id": at} for at, (x, y) in enumerate(points)]
        kind, n_fingers = "touchStart" if len(moment) > n_fingers else "touchMove", len(moment)
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_nine_in_ten_drawings_of_every_style_land_among_their_kind_and_are_familiar(exported):
    _, pipeline, vote = exported
    rng = np.random.default_rng(0)
    for name, strokes in DIGITS.items():
        rows = np.array([row_of(varied(strokes, rng)) for _ in range(50)])
        assert np.mean(vote.predict(pipeline.transform(rows)) == int(name[0])) >= 0.9, name
        assert np.mean(pipeline.score_samples(rows) >= -1) >= 0.9, name


def test_a_drawing_lands_where_python_puts_it_and_a_scribble_is_flagged(exported, browser, address):
    folder, pipeline, vote = exported
    page = opened(browser, address, LAPTOP)
    for name in ("7 plain", "4 open", "1 with a foot", "0 oval", *SCRIBBLES):
        strokes = [np.array(stroke, float) for stroke in (DIGITS | SCRIBBLES)[name]]
        page.click("#clear")
        draw(page, strokes)
        answer = answer_of(page)
        page.screenshot(path=folder / f"{name}.png")
        row = np.array([answer["X"]])
        assert_allclose(row[0], row_of(strokes), atol=0.5)  # the browser rounds the positions
        assert_allclose(answer["Y"], pipeline.transform(row)[0], atol=1e-3)
        assert answer["novelty"] == pytest.approx(-pipeline.score_samples(row)[0], rel=1e-5)
        assert page.locator("#status.novel").count() == (name in SCRIBBLES)
        assert name in SCRIBBLES or vote.predict([answer["Y"]]) == [int(name[0])]
        assert name in SCRIBBLES or f"among the {name[0]}s" in page.inner_text("#status")

    page.click("#clear")
    draw(page, SCRIBBLES["zigzag"], button="right")
    draw(page, DIGITS["7 plain"])
    assert_allclose(answer_of(page)["X"], row_of([np.array(*DIGITS["7 plain"])]), atol=0.5)


def test_on_a_phone_all_is_in_view_and_only_the_first_finger_draws(exported, browser, address):
    page, (seven,) = opened(browser, address, PHONE), DIGITS["7 plain"]
    second = [(20, 200), (20, 240), (60, 240)]
    touch(page, "#pad", [[seven[0]], *zip(seven, second, strict=True)])
    assert_allclose(answer_of(page)["X"], row_of([np.array(seven)]), atol=0.5)
    page.screenshot(path=exported[0] / "phone.png")
    for part in ("#pad", "#clear", "#status", "#picture"):
        box = page.locator(part).bounding_box()
        assert box["x"] + box["width"] <= 390, part
        assert box["y"] + box["height"] <= 720, part

    page.set_viewport_size({"width": 390, "height": 480})
    touch(page, "#picture", [[(100, y)] for y in range(90, -60, -15)])
    page.wait_for_function("scrollY > 20", timeout=10_000)


@pytest.mark.parametrize(
    ("missing", "advice"),
    [
        ("**/node_modules/**", "npm install"),
        ("**/*.wasm", "npm install"),
        ("**/map.onnx", "export.py"),
    ],
)
def test_the_page_says_which_files_are_missing(missing, advice, browser, address):
    page = browser.new_page()
    page.route(missing, lambda route: route.fulfill(status=404))
    page.goto(address)
    assert "HTTP" not in page.get_by_text(advice).inner_text()


@pytest.mark.parametrize(
    ("name", "n_bytes"), [("map.onnx", 0), ("map.onnx", 9999), ("picture.json", 99)]
)
def test_a_damaged_file_is_not_blamed_on_npm(name, n_bytes, exported, browser, address):
    page, start = browser.new_page(), (exported[0] / name).read_bytes()[:n_bytes]
    page.route(f"**/{name}", lambda route: route.fulfill(body=start))
    page.goto(address)
    assert "npm" not in page.get_by_text("damaged").inner_text()


def test_the_page_asks_to_be_served_if_it_is_opened_as_a_file(exported, browser):
    page = browser.new_page()
    page.goto((exported[0] / "index.html").as_uri())
    assert page.get_by_text("Serve this folder over HTTP").inner_text()


@pytest.mark.parametrize(("arguments", "status"), [([], 2), (["--help"], 0)])
def test_the_script_explains_its_argument(arguments, status, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(SOURCE)
    monkeypatch.setattr("sys.argv", ["export.py", *arguments])
    with pytest.raises(SystemExit) as exit:
        runpy.run_path(str(SOURCE / "export.py"), run_name="__main__")
    assert exit.value.code == status
    assert "usage: export.py [-h] folder" in "".join(capsys.readouterr())
    assert not any(tmp_path.iterdir())
