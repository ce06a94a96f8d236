import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kernel_eigenmaps import KernelEigenmap, KernelSpectralClustering, plot
from tests import gallery, reference

X = gallery.roll()
MODEL = KernelEigenmap(3, random_state=0).fit(X)
Y = MODEL.embedding_


def test_new_points_are_drawn_over_the_embedding_on_one_color_scale():
    ax = pyplot.subplots()[1]
    labels = np.array(["a", "b", "c"])[np.arange(600) % 3]
    assert plot.embedding(MODEL, Y[:2], color=labels, new_color=["c", "b"], ax=ax) is ax
    old, new = ax.collections
    assert_array_equal(old.get_offsets(), Y[:, :2])
    assert_array_equal(new.get_array(), [2, 1])
    assert old.get_clim() == new.get_clim() == (0, 2)


def test_the_spectrum():
    assert_array_equal(plot.spectrum(MODEL).lines[0].get_ydata(), MODEL.eigenvalues_)


def test_the_grid_of_pairs():
    axes = plot.coordinate_pairs(Y)
    assert_array_equal(axes[1, 1].collections[0].get_offsets(), Y[:, [1, 2]])
    assert not axes[0, 1].axison
    with pytest.raises(ValueError, match="3 coordinates need 2×2 axes"):
        plot.coordinate_pairs(Y, axes=axes[0])


def test_the_kernels():
    ax = plot.kernels(MODEL, X, features=(0, 2))
    assert_array_equal(ax.collections[1].get_offsets(), MODEL.centers_[:, [0, 2]])
    assert_allclose(ax.collections[1].get_widths(), 2 * MODEL.bandwidth_)


def test_the_distortion_of_each_point():
    W = reference.graph(X)
    expected = (W * cdist(Y, Y, "sqeuclidean")).sum(axis=1) / W.sum(axis=1) / 2
    assert_allclose(plot.distortion(Y, W).collections[0].get_array(), expected)


def test_the_package_imports_no_extra():
    extras = {"matplotlib", "dask", "plotly"}
    code = f"import sys, kernel_eigenmaps; sys.exit(len({extras} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def legend_of(ax):
    legend = ax.get_legend()
    colors = [handle.get_markerfacecolor() for handle in legend.legend_handles]
    return dict(zip([text.get_text() for text in legend.get_texts()], colors, strict=True))


def colors_of(dots):
    return [tuple(color) for color in dots.to_rgba(dots.get_array())]


@pytest.mark.parametrize("n_classes", [1, 2, 10, 11, 30])
@pytest.mark.parametrize(
    "form", [list, np.array, pd.Categorical, pl.Series, lambda codes: [f"k{c}" for c in codes]]
)
def test_each_class_has_its_own_color_and_the_legend_tells_it(form, n_classes):
    labels = form((7 * (np.arange(600) % n_classes)).tolist())
    ax = plot.embedding(Y, color=labels)
    legend = legend_of(ax)
    assert list(legend) == [str(label) for label in labels[:n_classes]]
    assert len(set(legend.values())) == n_classes
    assert colors_of(ax.collections[0]) == [legend[str(label)] for label in labels]
    assert len(ax.figure.axes) == 1


@pytest.mark.parametrize(
    "values", [18 + np.arange(600) % 60, np.arange(600), np.arange(600) % 3 * 1.0]
)
def test_other_numbers_get_a_color_bar(values):
    ax = plot.embedding(Y, color=pd.Series(values, name="age"))
    assert ax.get_legend() is None
    assert ax.figure.axes[1].get_ylabel() == "age"
    assert len(plot.embedding(Y, color=values, legend=False).figure.axes) == 1


@pytest.mark.parametrize(
    ("labels", "shown"),
    [
        (["b", None, "a"], ["a", "b"]),
        (["b", np.nan, "a"], ["a", "b"]),
        (pd.Categorical(["b", None, "a"], ["b", "c", "a"]), ["b", "a"]),
        (pd.array([2, None, 1], "Int64"), ["1", "2"]),
    ],
)
def test_a_missing_label_is_grey_and_categories_keep_their_order(labels, shown):
    ax = plot.embedding(Y[:3], color=labels)
    assert list(legend_of(ax)) == [*shown, "(missing)"]
    assert_allclose(colors_of(ax.collections[0])[1], [0.85, 0.85, 0.85, 1])
    assert not np.ma.is_masked(ax.collections[0].get_offsets())


def test_keywords_reach_matplotlib():
    sizes = np.arange(600.0)
    old, new = plot.embedding(Y, Y[:5], color=Y[:, 2], s=sizes, alpha=0.5, lw=2, vmax=9).collections
    assert_array_equal(old.get_sizes(), sizes)
    assert (new.get_alpha(), new.get_linewidth()[0], old.get_clim()[1]) == (0.5, 2, 9)
    assert plot.spectrum(MODEL, color="red").lines[0].get_color() == "red"


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_gives_its_names(frame):
    table = frame({"kind": ["x", "y"] * 300, "a": Y[:, 0], "b": Y[:, 1], "c": Y[:, 2]})
    ax = plot.embedding(table, coordinates=("c", 0), color="kind")
    assert (ax.get_xlabel(), ax.get_ylabel(), list(legend_of(ax))) == ("c", "a", ["x", "y"])
    assert_array_equal(ax.collections[0].get_offsets(), Y[:, [2, 0]])
    assert plot.coordinate_pairs(table)[1, 0].get_ylabel() == "c"


def test_a_pipeline_is_drawn_where_it_would_map_its_rows():
    frame = pd.DataFrame(X, columns=list("xyz"))
    steps = StandardScaler(), KernelEigenmap(random_state=0), StandardScaler(), LogisticRegression()
    model = make_pipeline(*steps).set_output(transform="pandas").fit(frame, X[:, 1] > X[0, 1])
    drawn = plot.embedding(model).collections[0].get_offsets()
    assert_allclose(drawn, model[:-1].transform(frame), atol=1e-9)
    assert_array_equal(plot.spectrum(model).lines[0].get_ydata(), model[1].eigenvalues_)
    ax = plot.kernels(model, frame, features=("z", "x"))
    assert_allclose(ax.collections[0].get_offsets(), model[0].transform(frame)[["z", "x"]])
    assert ax.get_xlabel() == "z"


def test_a_clustering_is_colored_by_its_labels():
    model = KernelSpectralClustering(4, random_state=0).fit(X)
    dots = plot.embedding(model).collections[0]
    assert_array_equal(dots.get_array(), model.labels_)
    assert_array_equal(dots.get_offsets(), model.eigenmap_.embedding_[:, :2])


def test_a_crowd_is_shuffled_with_its_colors_and_rasterised():
    points = np.arange(60_000.0).reshape(-1, 2)
    dots = plot.embedding(points, color=points[:, 0], s=points[:, 1]).collections[0]
    assert dots.get_rasterized()
    assert_array_equal(dots.get_offsets(), np.column_stack([dots.get_array(), dots.get_sizes()]))
    assert abs(np.corrcoef(dots.get_array(), points[:, 0])[0, 1]) < 0.05


@pytest.mark.parametrize(
    "bad",
    [{"coordinates": (0, 3)}, {"coordinates": ("a", 1)}, {"coordinates": 1}, {"color": [1, 2]}],
)
def test_bad_arguments_are_named_before_anything_is_drawn(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        plot.embedding(Y, **bad)
    assert not pyplot.get_fignums()


def drawn_colors(classes, **settings):
    dots = plot.embedding(Y[: len(classes)], color=classes, **settings).collections[0]
    return dict(zip(classes, map(tuple, dots.to_rgba(dots.get_array())), strict=True))


@pytest.mark.parametrize(
    ("few", "more"), [([0, 1, 2], [-1]), ([3, 17], [0, 5, 29]), ([2021, 2023], [2020, 2022])]
)
def test_an_integer_class_keeps_its_color_when_others_appear(few, more):
    before, after = drawn_colors(few), drawn_colors(more + few)
    assert before == {label: after[label] for label in few}
    assert len(set(after.values())) == len(after)


def test_integers_a_whole_palette_apart_still_differ():
    assert len(set(drawn_colors([1, 31, 61, -29]).values())) == 4


def test_minus_one_is_grey_unless_it_is_one_of_two_signs():
    assert np.ptp(drawn_colors([-1, 0, 1])[-1][:3]) == 0
    assert np.ptp(drawn_colors([-1, 1])[-1][:3]) > 0.1


def test_a_dict_gives_the_colors_of_some_classes():
    colors = drawn_colors(["a", "b", "c"], cmap={"c": "red", "a": (0, 0, 1), "z": "green"})
    assert (colors["a"], colors["c"]) == ((0, 0, 1, 1), (1, 0, 0, 1))
    assert len(set(colors.values())) == 3
    assert drawn_colors([0.5, 1.5], cmap={1.5: "red"})[1.5] == (1, 0, 0, 1)
    with pytest.raises(ValueError, match="cmap has none of the classes"):
        drawn_colors([0, 1], cmap={"0": "red"})


def test_dollar_signs_stay_text():
    frame = pd.DataFrame(Y[:30], columns=["$x$", "$$", "$^$"])
    prices = pd.Series(["$", "$$", "$0-$50"] * 10, name="$_$")
    ax = plot.embedding(frame, color=prices)
    others = [plot.embedding(frame, color="$^$"), plot.coordinate_pairs(frame)[0, 0]]
    others.append(plot.kernels(KernelEigenmap(1, random_state=0).fit(frame)))
    for drawn in (ax, *others):
        drawn.figure.canvas.draw()
    texts = [ax.xaxis.label, ax.get_legend().get_title(), *ax.get_legend().get_texts()]
    assert [text.get_text() for text in texts] == ["$x$", "$_$", "$", "$0-$50", "$$"]
    assert not any(text.get_parse_math() for text in texts)
