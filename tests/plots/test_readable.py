"""What a picture shows under the defaults, and under matplotlib's own conventions."""

from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kernel_eigenmaps import KernelEigenmap, KernelTSNE, compare, plot
from tests.plots.test_plot import MODEL, X, Y, colors_of, legend_of

RNG = np.random.default_rng(0)
CROWD = RNG.normal(size=(50_000, 2))


@pytest.mark.parametrize("dpi", [50, 72, 85, 100, 200])
@pytest.mark.parametrize("color", [None, "tab:blue"])
def test_the_density_of_many_points_shows_at_any_dpi(dpi, color):
    ax = plot.embedding(CROWD, color=color)
    ax.figure.set_dpi(dpi)
    ax.figure.canvas.draw()
    ink = 1 - np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, 0] / 255
    corners = (ax.transData.transform([[x - 0.3, -0.3], [x + 0.3, 0.3]]) for x in (0, 1.2, 2.2))
    middle, slope, rim = (
        ink[int(a[1]) : int(b[1]), int(a[0]) : int(b[0])].mean() for a, b in corners
    )
    assert middle > slope + 0.08 > rim + 0.2 > 0.25


@pytest.mark.parametrize("first", [-1, 0, 1])
def test_the_numbers_of_many_clusters_are_classes(first):
    ax = plot.embedding(Y, color=first + np.arange(600) % 77)
    assert len(set(legend_of(ax).values())) == 77
    assert len(ax.figure.axes) == 1


@pytest.mark.parametrize(
    "values",
    [
        RNG.lognormal(0, 2.5, 600),
        -RNG.lognormal(0, 2.5, 600),
        np.r_[RNG.normal(size=599), 1e6],
        np.rint(RNG.pareto(0.7, 600) * 5).astype(int),
        RNG.lognormal(0, 2.5, 600) * (RNG.random(600) < 0.3),
    ],
    ids=["prices", "debts", "an outlier", "counts", "mostly zero"],
)
def test_skewed_numbers_use_the_whole_scale_and_the_bar_says_how(values):
    ax = plot.embedding(Y, Y[:3], color=values, new_color=values[:3])
    (dots, new), bar = ax.collections, ax.figure.axes[1]
    shares = dots.norm(np.sort(values))
    assert (np.diff(shares) >= 0).all()
    assert np.histogram(shares, 4, (0, 1))[0].min() > 30
    assert colors_of(new) == colors_of(dots)[:3]
    shown = [float(label.get_text().replace(",", "")) for label in bar.get_yticklabels()]
    assert_allclose(shown, bar.get_yticks(), rtol=0.01)


@pytest.mark.parametrize(
    "draw", [plot.embedding, lambda *a, **k: plot.coordinate_pairs(*a, **k)[0, 0]]
)
@pytest.mark.parametrize(
    "limits", [{"vmin": 0, "vmax": 100}, {"vmax": 500}, {"norm": LogNorm(1, 99)}]
)
@pytest.mark.parametrize("values", [np.arange(1, 11) * 10, 2.0 ** np.arange(10) ** 2])
def test_limits_give_the_colors_that_they_give_in_matplotlib(draw, limits, values):
    expected = pyplot.scatter(*Y[:10, :2].T, c=values, **limits)
    assert colors_of(draw(Y[:10], c=values, **limits).collections[0]) == colors_of(expected)


def test_limits_do_not_confuse_the_colors_of_named_classes():
    ax = plot.embedding(Y[:3], color=list("abc"), vmin=0, vmax=100)
    assert colors_of(ax.collections[0]) == list(legend_of(ax).values())


@pytest.mark.parametrize("values", [[1.0, 2.0, -999.0], [1, 2, -999], ["a", "b", "c"]])
def test_a_masked_value_is_missing(values):
    masked = np.ma.array(values, mask=[0, 0, 1])
    for color in (masked, list(masked)):
        found = colors_of(plot.embedding(Y[:3], color=color).collections[0])
        assert found[:2] == colors_of(plot.embedding(Y[:2], color=values[:2]).collections[0])
        assert_allclose(found[2], [0.85, 0.85, 0.85, 1])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_of_new_rows_is_read_by_name(frame):
    columns = {"label": np.arange(600) % 3, "x": Y[:, 0], "y": Y[:, 1]}
    named = dict(zip(MODEL.get_feature_names_out(), Y.T, strict=True))
    for fitted, new in [
        (frame(columns), frame(dict(reversed(columns.items())))),
        (frame(columns), frame({"label": columns["label"], "u": Y[:, 0], "v": Y[:, 1]})),
        (MODEL, frame({"age": columns["label"]} | dict(reversed(named.items())))),
    ]:
        ax = plot.embedding(fitted, new, color=None if fitted is MODEL else "label")
        assert_array_equal(ax.collections[1].get_offsets(), Y[:, :2])
    with pytest.raises(ValueError, match="no column of numbers named 'y'"):
        plot.embedding(frame(columns), frame({"x": Y[:, 0], "z": Y[:, 1]}), color="label")
    with pytest.raises(ValueError, match="3 columns of numbers, and none is named"):
        plot.embedding(Y[:, :2], frame(columns))


def test_a_frozen_embedder_is_found_in_a_pipeline():
    inner = make_pipeline(StandardScaler(), KernelEigenmap(random_state=0)).fit(X)
    for frozen, embedder in ((MODEL, MODEL), (inner, inner[-1])):
        model = make_pipeline(FrozenEstimator(frozen), KNeighborsClassifier(1)).fit(X, Y[:, 0] > 0)
        drawn = plot.embedding(model).collections[0].get_offsets()
        assert_array_equal(drawn, embedder.embedding_[:, :2])
        assert_array_equal(plot.spectrum(model).lines[0].get_ydata(), embedder.eigenvalues_)
        assert len(plot.kernels(model, X).collections[0].get_offsets()) == len(X)


@pytest.mark.parametrize("sharey", [False, True])
def test_a_comparison_names_its_methods_once(sharey):
    table = compare(X[:300], methods={"ours": KernelEigenmap()})
    first, *others = table.plot(axes=pyplot.subplots(1, 6, sharey=sharey)[1])
    assert [label.get_text() for label in first.get_yticklabels()] == ["ours"]
    assert not any(ax.get_yticklabels() for ax in others)


def test_a_name_lies_on_the_densest_spot_of_its_class():
    points = np.vstack([CROWD[:300] * 5, CROWD[:100] / 9 + [9, 9], CROWD[:50] - 9, CROWD[:9]])
    ax = plot.embedding(points, color=["$a$"] * 400 + ["b"] * 50 + [None] * 9, names=True)
    ax.figure.canvas.draw()
    assert [(text.get_text(), text.get_parse_math()) for text in ax.texts] == [
        ("$a$", False),
        ("b", False),
    ]
    assert_allclose([text.get_position() for text in ax.texts], [[9, 9], [-9, -9]], atol=0.7)
    assert ax.get_legend() is None
    with pytest.raises(ValueError, match="names=True needs classes"):
        plot.embedding(Y, color=Y[:, 0], names=True)


def test_names_never_overlap_or_leave_the_axes_whatever_the_size():
    ax = plot.embedding(CROWD[:2000], color=[f"topic {n % 40}" for n in range(2000)], names=True)
    for inches, fewest in ((7, 40), (2.5, 8)):
        ax.figure.set_size_inches(inches, inches)
        ax.figure.canvas.draw()
        boxes = [text.get_window_extent() for text in ax.texts if text.get_visible()]
        assert len(boxes) >= fewest
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
        assert all(ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1) for box in boxes)


def test_a_picture_of_many_coordinates_is_refused_with_the_way_to_clusters():
    with pytest.raises(ValueError, match=r"got 5\. To find clusters.*exaggeration=4"):
        KernelTSNE(5).fit(X)
