"""Pictures of an embedding. Needs matplotlib, from the ``plot`` extra.

Each function but `interactive` draws on the axes it is given, or on new ones, and returns them.
Where one takes a fitted embedder, it also takes a clustering, or a pipeline that holds either.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._core.arrays import Array, dense, entry_rows, unit_rows
from ._drawing.canvas import axes_or_new, dot_size, name_axes, pyplot, scatter
from ._drawing.colors import LIMITS, Coloring, integers_under
from ._drawing.naming import enlargement_for, names_of
from ._drawing.scene import Scene
from ._drawing.subjects import Coordinates, Model, pair_of, plane
from ._inputs.graphs import read_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from plotly.graph_objects import Figure

__all__ = ["coordinate_pairs", "distortion", "embedding", "interactive", "kernels", "spectrum"]


def embedding(
    Y: Any,
    new: Any = None,
    *,
    color: Any = None,
    new_color: Any = None,
    cmap: Any = None,
    ax: "Axes | None" = None,
    coordinates: Sequence[int | str] = (0, 1),
    legend: bool = True,
    names: bool = False,
    **style: Any,
) -> "Axes":
    """Draw two coordinates of an embedding, with new points over them.

    Parameters
    ----------
    Y : array-like or DataFrame of shape (n_samples, n_components), or a fitted embedder
        A frame's numeric columns are the coordinates, and name the axes. A single coordinate
        is drawn along a line. A clustering is coloured by its labels.
    new : array-like of shape (n_new, n_components), default=None
        The output of ``transform``, drawn larger and ringed. A frame's columns are found by name.
    color, new_color : array-like, colour or column name, default=None
        One colour, or a value for each point; the two share one scale. Strings, categoricals,
        integers of up to 30 distinct values, and the numbers of clusters are classes. They get
        distinct colours and, up to 100 of them, a legend. Other numbers get a colour bar, which
        goes by their quantiles if they are skewed. With ``vmin``, ``vmax`` or ``norm``, all numbers
        are on that scale. Missing and masked values are pale grey.
    cmap : str, Colormap or dict, default=None
        None means "viridis" for numbers, and "tab10", extended as needed, for classes. An integer
        class has its colour whichever others are present, and -1 beside classes counted from 0 is
        grey. A dict gives the colours of some or all of the classes.
    ax : matplotlib.axes.Axes, default=None
    coordinates : pair of int or str, default=(0, 1)
        The columns to draw, by position from 0 or by name.
    legend : bool, default=True
        Whether to add the legend or the colour bar.
    names : bool, default=False
        Write each class's name on its densest spot, in place of a legend. Names move aside for
        those of larger classes, and one that finds no room is left out.
    **style
        Keywords of matplotlib's ``scatter``, such as ``s`` or ``alpha``. Over 20,000 points are
        rasterised and drawn in random order, so that no class covers another.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from kernel_eigenmaps import KernelEigenmap, plot
    >>> X, digit = load_digits(return_X_y=True)
    >>> model = KernelEigenmap(4, random_state=0).fit(X)
    >>> plot.embedding(model, color=digit, coordinates=(2, 3)).get_xlabel()
    'coordinate 3'
    """
    colors = style.pop("c", None) if color is None else color, new_color
    integers = integers_under(style, names)
    scene = Scene.of(Y, new, colors, lambda fitted: fitted.pair(coordinates), cmap, integers)
    coloring, tags = scene.coloring, names_of(scene) if names else []

    ax, style = axes_or_new(ax, enlargement_for(tags)), coloring.allowed(style)
    ring = {"edgecolor": "black", "linewidth": 0.4, "s": 1.5 * dot_size(len(scene.points[-1]))}
    looks: list[dict[str, Any]] = [{"label": "fitted"}, {"label": "new"} | ring]
    # A size or the like for each fitted point says nothing of the new ones.
    shared = {k: v for k, v in style.items() if np.shape(v)[:1] != (len(scene.points[0]),)}
    if "c" not in coloring.styles[-1]:
        shared = {k: v for k, v in shared.items() if k not in LIMITS}
    drawn = [
        scatter(ax, points, look | colors, asked)
        for points, look, colors, asked in zip(
            scene.points, looks, coloring.styles, (style, shared), strict=False
        )
    ]
    name_axes(ax, *scene.axis_names)
    if names:
        from ._drawing.name_tags import NameTags

        NameTags(ax, tags)
    if legend:
        coloring.explain(ax, drawn, are_named=names)
    return ax


def interactive(
    Y: Any,
    new: Any = None,
    *,
    color: Any = None,
    new_color: Any = None,
    hover: Any = None,
    new_hover: Any = None,
    coordinates: Sequence[int | str] | None = None,
    names: bool = False,
    cmap: Any = None,
) -> "Figure":
    """A picture to explore: hover over a row, zoom, and click on the legend to hide a class.

    It needs the ``interactive`` extra. It shows in a notebook, and its ``write_html`` gives one
    file that opens with no network. Of over 250,000 rows it draws a random sample, and says so.

    Parameters
    ----------
    Y, new, color, new_color, cmap
        As in `embedding`.
    hover, new_hover : sequence of texts or DataFrame, default=None
        What each point shows, in the order of the points; None shows its number. All of it goes
        into the file. Nothing else does, but the drawn coordinates and the colours.
    coordinates : two or three int or str, default=None
        The columns to draw. None takes all of a picture of up to three, and the first two of an
        eigenmap or of a wider table.
    names : bool, default=False
        Write each class's name on its densest spot.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from kernel_eigenmaps import KernelTSNE, plot
    >>> X, species = load_iris(return_X_y=True, as_frame=True)
    >>> figure = plot.interactive(KernelTSNE(random_state=0).fit(X), color=species, hover=X)
    >>> [trace.name for trace in figure.data]
    ['0', '1', '2']
    """
    try:
        from ._drawing.figure import figure_of
    except ImportError as error:
        message = "plot.interactive needs plotly and matplotlib: install the interactive extra."
        raise ImportError(message) from error
    if new is None and new_hover is not None:
        raise ValueError("new_hover describes new points, but new is None.")
    colors, integers = (color, new_color), integers_under({}, names)
    scene = Scene.of(
        Y, new, colors, lambda fitted: fitted.two_or_three(coordinates), cmap, integers
    )
    return figure_of(scene, (hover, new_hover), names)


def spectrum(model: Any, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw the eigenvalues. A gap between them suggests how many coordinates to keep.

    Parameters
    ----------
    model : fitted embedder, or array-like of shape (n_components,)
    ax : matplotlib.axes.Axes, default=None
    **style
        Keywords of matplotlib's ``plot``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from kernel_eigenmaps import plot
    >>> plot.spectrum([0.001, 0.002, 0.03]).get_ylabel()
    'eigenvalue μ'
    """
    if hasattr(model, "fit"):
        embedder = Model.of(model).embedder
        if not hasattr(embedder, "eigenvalues_"):
            raise ValueError(f"A {type(embedder).__name__} has no eigenvalues_ to draw.")
        model = embedder.eigenvalues_
    values, ax = np.asanyarray(model), axes_or_new(ax)
    style.setdefault("marker", "o")
    ax.plot(np.arange(1, len(values) + 1), values, **style)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="coordinate", ylabel="eigenvalue μ")
    ax.set_ylim(bottom=0)
    return ax


def coordinate_pairs(
    Y: Any,
    *,
    color: Any = None,
    cmap: Any = None,
    axes: Any = None,
    coordinates: Sequence[int | str] | None = None,
    legend: bool = True,
    **style: Any,
) -> Array:
    """Draw every pair of coordinates. A pair on a curve shows one that is a function of the other.

    Parameters
    ----------
    Y, color, cmap, legend, **style
        As in `embedding`.
    axes : array of matplotlib axes of shape (d - 1, d - 1), default=None
    coordinates : sequence of int or str, default=None
        The d columns to draw. None means all.

    Returns
    -------
    ndarray of matplotlib axes of shape (d - 1, d - 1)
        The pairs are in its lower triangle.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from kernel_eigenmaps import plot
    >>> X, species = load_iris(return_X_y=True)
    >>> plot.coordinate_pairs(X, color=species).shape
    (3, 3)
    """
    points = Coordinates.of(Y, style.pop("c", None) if color is None else color)
    chosen = points.positions(range(len(points.names)) if coordinates is None else coordinates)
    side = len(chosen) - 1
    if side < 1:
        raise ValueError(f"coordinate_pairs needs at least 2 coordinates; got {len(chosen)}.")
    integers = "classes" if points.are_clusters else integers_under(style)
    coloring = Coloring.of([points.color], [len(points.values)], cmap, integers)
    style = coloring.allowed(style)
    if axes is None:
        size = 2 + 2 * side, 1 + 2 * side
        axes = pyplot().subplots(side, side, figsize=size, layout="constrained")[1]
    if np.size(axes) != side * side:
        raise ValueError(f"{side + 1} coordinates need {side}×{side} axes; got {np.size(axes)}.")
    axes = np.reshape(axes, (side, side))
    small = {"s": max(dot_size(len(points.values)) / side, 0.6)}
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_axis_off()
        else:
            x, y = chosen[column], chosen[row + 1]
            drawn = scatter(ax, points.values[:, [x, y]], small | coloring.styles[0], style)
            name_axes(ax, points.names[x], points.names[y])
    if legend:
        coloring.explain(axes[0, -1], [drawn], beside=axes.ravel().tolist())
    return np.asarray(axes)


def kernels(
    model: Any,
    X: Any = None,
    *,
    features: Sequence[int | str] = (0, 1),
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the kernels' centres over the data, each in a circle of radius σ.

    Under other metrics than "euclidean" and "cosine" a kernel is no circle, and none is drawn.

    Parameters
    ----------
    model : fitted estimator with kernels
    X : array-like of shape (n_samples, n_features), default=None
        Rows to draw in grey. They first pass through any earlier steps of a pipeline.
    features : pair of int or str, default=(0, 1)
        The features to draw, by position from 0 or by name.
    ax : matplotlib.axes.Axes, default=None
    **style
        Keywords of matplotlib's ``scatter``, for the centres.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from kernel_eigenmaps import KernelEigenmap, plot
    >>> from kernel_eigenmaps.datasets import make_twisted_roll
    >>> X, _ = make_twisted_roll(random_state=0)
    >>> plot.kernels(KernelEigenmap(random_state=0).fit(X), X, features=(0, 2)).get_ylabel()
    'feature 2'
    """
    parts = Model.of(model)
    embedder = parts.embedder
    if not hasattr(embedder, "centers_") or embedder.centers_.ndim != 2:
        raise ValueError(f"This {type(embedder).__name__} has no centres among features to draw.")
    centers, space = embedder.centers_, embedder._model.basis.subspace.space
    names = getattr(embedder, "feature_names_in_", None)
    pair = pair_of(features, names, centers.shape[1], "features")
    data = None if X is None else embedder._read_finite_query(parts.inputs(X))

    ax, centers = axes_or_new(ax), plane(centers[:, pair].astype(np.float64))
    if data is not None:
        data = unit_rows(data) if space.cosine else data
        scatter(ax, plane(dense(data[:, pair])), {"color": "0.75", "alpha": 1}, {})
    if space.metric is None:
        _draw_circles(ax, centers, embedder.bandwidth_)
    look = {"s": dot_size(len(centers)) / 2} | ({} if "c" in style else {"color": "tab:blue"})
    scatter(ax, centers, look, style)
    labels = [f"feature {at}" if names is None else names[at] for at in pair]
    name_axes(ax, labels[0], labels[1] if len(pair) > 1 else "")
    ax.set_aspect("equal")
    return ax


def distortion(
    Y: Any,
    W: Any,
    *,
    cmap: Any = "magma_r",
    ax: "Axes | None" = None,
    coordinates: Sequence[int | str] = (0, 1),
    **style: Any,
) -> "Axes":
    """Draw the embedding, with each point coloured by how far it lies from its graph neighbours.

    That is ½ Σ_j w_ij ‖y_i - y_j‖² / d_i, over all coordinates. Dark points mark tears in the
    embedding, and shortcuts in the graph.

    Parameters
    ----------
    Y, cmap, ax, coordinates, **style
        As in `embedding`.
    W : array-like or sparse matrix of shape (n_samples, n_samples)
        The graph, such as `neighbor_graph` returns.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from kernel_eigenmaps import KernelEigenmap, neighbor_graph, plot
    >>> from kernel_eigenmaps.datasets import make_twisted_roll
    >>> X, _ = make_twisted_roll(random_state=0)
    >>> plot.distortion(KernelEigenmap(random_state=0).fit(X), neighbor_graph(X)).get_xlabel()
    'coordinate 1'
    """
    points = Coordinates.of(Y).values
    weights = read_weights(W, len(points), "W")
    tails, degrees = entry_rows(weights), weights.sum(axis=1)
    costs = weights.data * np.square(points[tails] - points[weights.indices]).sum(axis=1) / 2
    stretch = np.bincount(tails, costs, len(points)) / np.where(degrees > 0, degrees, 1)
    if style.get("norm") is None:  # on an even scale, only the few tears are dark
        style.setdefault("vmin", stretch.min())
    ax = embedding(Y, color=stretch, cmap=cmap, ax=ax, coordinates=coordinates, **style)
    if (bar := ax.collections[-1].colorbar) is not None:
        bar.set_label("distortion of the point")
    return ax


def _draw_circles(ax: "Axes", centers: Array, radius: float) -> None:
    from matplotlib.collections import EllipseCollection

    circles = EllipseCollection(
        2 * radius,
        2 * radius,
        0,
        units="xy",
        offsets=centers,
        offset_transform=ax.transData,
        facecolors="none",
        edgecolors="tab:blue",
        linewidths=0.6,
    )
    ax.add_collection(circles)
