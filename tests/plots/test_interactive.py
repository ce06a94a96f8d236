import io
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import image
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal

from kernel_eigenmaps import KernelTSNE, plot
from kernel_eigenmaps._drawing import figure as figure_module
from tests.plots.test_plot import MODEL, X, Y, legend_of

KINDS = np.array(["a", "b", None], object)[np.arange(600) % 3]
NASTY = "<b>x</b> &amp; %{x} $y$ </script><a href='z'>w</a>"


@pytest.mark.parametrize("color", [KINDS, np.arange(600) % 77 - 1])
def test_the_classes_have_the_colors_of_the_still_picture_and_new_rows_are_ringed(color):
    arguments = {"new": Y[:2], "color": color, "new_color": color[:2]}
    *fitted, first, second = plot.interactive(MODEL, **arguments).data
    still = legend_of(plot.embedding(MODEL, **arguments))
    assert {t.name: t.marker.color for t in fitted} == {
        name: to_hex(value) for name, value in still.items() if name != "new"
    }
    for row, new in enumerate((first, second)):
        (own,) = [trace for trace in fitted if trace.legendgroup == new.legendgroup]
        assert_allclose(np.c_[own.x, own.y], Y[color == color[row], :2], rtol=1e-6)
        assert (new.marker.color, new.showlegend) == (own.marker.color, False)
        assert (new.marker.line.width, own.marker.line.width) == (1, None)


@pytest.mark.parametrize("values", [Y[:, 2], np.exp(5 * Y[:, 2])], ids=["even", "skewed"])
def test_numbers_have_the_colors_of_the_still_picture(values):
    figure, dots = plot.interactive(Y, color=values), plot.embedding(Y, color=values).collections[0]
    axis = figure.layout.coloraxis
    shares = (figure.data[0].marker.color - axis.cmin) / (axis.cmax - axis.cmin)
    assert_allclose(shares, dots.norm(values), atol=1e-6)
    assert [stop[1] for stop in axis.colorscale] == [to_hex(dots.cmap(n)) for n in range(256)]


def test_all_of_a_picture_is_drawn_and_two_coordinates_of_anything_else():
    solid = KernelTSNE(3, random_state=0).fit(X)
    kinds = [plot.interactive(of).data[0].type for of in (solid, Y, MODEL, np.c_[Y, Y], Y[:, :1])]
    assert kinds == ["scatter3d"] * 2 + ["scattergl"] * 3
    chosen = plot.interactive(MODEL, color=KINDS, coordinates=(2, 0, 1), names=True).layout.scene
    assert (chosen.xaxis.title.text, len(chosen.annotations)) == ("coordinate 3", 2)


def test_coordinates_far_from_the_origin_keep_their_digits():
    assert_array_equal(plot.interactive(1e9 + Y).data[0].x, 1e9 + Y[:, 0])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_only_what_hover_holds_goes_into_the_file(frame):
    table = frame({"x": Y[:, 0], "y": Y[:, 1], "name": ["shown"] * 600, "note": ["secret"] * 600})
    page = plot.interactive(table, hover=table[["name"]]).to_html(include_plotlyjs=False)
    assert (page.count("shown"), page.count("secret")) == (600, 0)


def test_hover_shows_values_as_they_are_written():
    table = pd.DataFrame(
        {
            "id": pd.array([10**17 + 1, None], "Int64"),
            "share": np.array([0.1, np.nan], "f4"),
            "day": pd.to_datetime(["2020-01-02", None]),
            "text": ["word " * 30, None],
        }
    )
    (first, second) = plot.interactive(Y[:2], hover=table).data[0].customdata.tolist()
    assert first[:3] == [str(10**17 + 1), "0.1", "2020-01-02"]
    assert first[3].split("<br>") == [" ".join(["word"] * n) for n in (16, 14)]
    assert second == [""] * 4


def test_past_the_limit_a_sample_is_drawn_with_its_own_texts_and_the_figure_says_so(monkeypatch):
    monkeypatch.setattr(figure_module, "MOST_ROWS", 100)
    figure = plot.interactive(Y, hover=[str(row) for row in range(600)])
    rows = figure.data[0].customdata[:, 0].astype(int)
    assert_allclose(figure.data[0].x, Y[rows, 0], rtol=1e-6)
    assert (len(set(rows)), figure.layout.title.text) == (100, "A random sample: 100 of 600 rows")
    assert plot.interactive(Y[:100]).layout.title.text is None


def test_the_file_of_many_rows_is_small():
    points = np.random.default_rng(0).normal(size=(200_000, 2))
    texts = [
        f"Why has my card payment number {row} not gone through yet?" for row in range(200_000)
    ]
    assert len(plot.interactive(points, hover=texts).to_html().encode()) < 25e6


@pytest.mark.parametrize(
    "bad", [{"hover": ["one"]}, {"hover": "name"}, {"new_hover": KINDS}, {"coordinates": (0,)}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} "):
        plot.interactive(Y, **bad)


def test_without_plotly_the_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, figure_module.__name__)
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(ImportError, match="interactive extra"):
        plot.interactive(Y)


def test_offline_in_a_browser_it_hovers_zooms_and_hides_and_text_stays_text(browser, tmp_path):
    grid = pd.DataFrame(np.indices((5, 5)).reshape(2, -1).T, columns=[f"x {NASTY}", "y"])
    kinds = pd.Series([f"kind {NASTY}"] * 15 + ["plain"] * 10, name=f"title {NASTY}")
    hover = pd.DataFrame({f"head {NASTY}": [f"{row} {NASTY}" for row in range(25)]})
    colors = {kinds[0]: "red", "plain": "blue"}
    plot.interactive(grid, color=kinds, hover=hover, cmap=colors).write_html(tmp_path / "a.html")
    page, requests = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "a.html").as_uri())
    area = page.locator(".nsewdrag").bounding_box()

    def ranges():
        layout = "document.querySelector('.js-plotly-plot').layout"
        return np.array(page.evaluate(f"[{layout}.xaxis.range, {layout}.yaxis.range]"))

    def pixel(*point):
        right, up = (point - ranges()[:, 0]) / np.diff(ranges())[:, 0]
        return area["x"] + right * area["width"], area["y"] + (1 - up) * area["height"]

    def is_red(x, y):
        red, _, blue = image.imread(io.BytesIO(page.screenshot()))[int(y), int(x), :3]
        return red > blue + 0.5

    page.mouse.move(*pixel(2, 3))
    assert page.locator(".hovertext").text_content() == f"kind {NASTY}head {NASTY}: 13 {NASTY}"
    for part, text in {".legendtitletext": "title", ".legendtext": "kind", ".xtitle": "x"}.items():
        assert page.locator(part).first.text_content() == f"{text} {NASTY}"

    page.mouse.move(*pixel(1.5, 0.5))
    page.mouse.down()
    page.mouse.move(*pixel(3.5, 2.5), steps=3)
    page.mouse.up()
    page.wait_for_function("document.querySelector('.js-plotly-plot').layout.xaxis.range[0] > 1")
    assert_allclose(ranges(), [[1.5, 3.5], [0.5, 2.5]], atol=0.03)

    assert is_red(*pixel(2, 1))
    page.locator(".legendtoggle").first.click()
    page.wait_for_function(
        "document.querySelector('.js-plotly-plot').data[0].visible == 'legendonly'"
    )
    assert not is_red(*pixel(2, 1))
    assert [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []
