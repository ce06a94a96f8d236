"""The pictures' shared layout."""

import itertools
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import Bbox

_COLORS = [*(f"C{at}" for at in range(7)), "black", "C8", "C9"]  # grey is for the background


def panels(n_rows: int, n_columns: int, size: float = 2.6, aspect: float = 1.0) -> tuple[Any, Any]:
    shape = size * aspect * n_columns, size * n_rows
    return pyplot.subplots(n_rows, n_columns, figsize=shape, layout="constrained", squeeze=False)


def bare(ax: Any, title: str) -> None:
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    ax.set_title(title, fontsize=10)


def scatter(
    ax: Any, Y: Any, color: Any, title: str, cmap: str = "viridis", size: float = 5
) -> None:
    ax.scatter(Y[:, 0], Y[:, 1], c=color, cmap=cmap, s=size, linewidths=0)
    bare(ax, title)


def unseen_over_fitted(ax: Any, fitted: Any, unseen: Any, classes: Any, title: str) -> None:
    """For up to ten classes, in random order so that none hides another."""
    size = min(max(12_000 / len(unseen), 1.5), 12)
    ax.scatter(*fitted.T, c="0.87", s=size, linewidths=0, label="the fitted picture")
    names, codes = np.unique(classes, return_inverse=True)
    order = np.random.default_rng(0).permutation(len(unseen))
    ax.scatter(*unseen[order].T, c=np.array(_COLORS)[codes[order]], s=size, linewidths=0)
    for name, color in zip(names, _COLORS, strict=False):
        ax.scatter([], [], color=color, label=str(name))
    bare(ax, title)


def legend_below(figure: Any, ax: Any, n_columns: int | None = None) -> None:
    handles, names = ax.get_legend_handles_labels()
    place = {"loc": "outside lower center", "ncols": n_columns or len(names)}
    for handle in figure.legend(handles, names, fontsize=9, **place).legend_handles:
        handle.set(linewidth=0, sizes=[30])


def in_space(figure: Any, ax: Any, title: str) -> Any:
    """Three-dimensional axes in the place of these, looking nearly along the second feature."""
    cell = ax.get_subplotspec()
    ax.remove()
    ax = figure.add_subplot(cell, projection="3d", elev=12, azim=-76, computed_zorder=False)
    ax.set_box_aspect((1, 1, 1), zoom=1.3)
    ax.set_axis_off()
    ax.set_title(title, fontsize=10)
    return ax


def name_points(ax: Any, points: Any, names: Any, colors: Any) -> None:
    """Write each name near its point, at the first place where it covers no other."""
    ax.figure.draw_without_rendering()  # settles the layout, in which the names are measured
    taken = [Bbox([at - 3, at + 3]) for at in ax.transData.transform(points)]
    for point, name, color in zip(points, names, colors, strict=True):
        line = {"arrowstyle": "-", "color": color, "linewidth": 0.5, "shrinkA": 0}
        style = {"color": color, "fontsize": 9, "ha": "center", "va": "center"}
        text = ax.annotate(
            name, point, (0, 0), textcoords="offset points", arrowprops=line, **style
        )
        text.set(in_layout=False, path_effects=[withStroke(linewidth=2.5, foreground="white")])
        for reach, turn in itertools.product(range(10, 120, 9), np.arange(12) * np.pi / 6):
            text.set_position((1.5 * reach * np.sin(turn), reach * np.cos(turn)))
            text.update_positions(ax.figure.canvas.get_renderer())
            box = Text.get_window_extent(text).padded(1)  # without its line
            if ax.bbox.count_contains(box.corners()) == 4 and not box.count_overlaps(taken):
                break
        taken.append(box)
