"""Axes, and dots that stay readable however many there are."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CROWD = 20_000  # more points than this hide each other, and swell a vector file
FAINT_ABOVE = 5000  # more points of one colour are drawn faintly, so that their density shows
_PER_POINT = ("c", "s", "alpha", "facecolor", "edgecolor", "linewidth")


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        message = "kernel_eigenmaps.plot needs matplotlib: install it, or the plot extra."
        raise ImportError(message) from error
    return pyplot


def axes_or_new(ax: "Axes | None", enlargement: float = 1) -> "Axes":
    size = enlargement * np.array(pyplot().rcParams["figure.figsize"])
    return pyplot().subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def dot_size(n_points: int) -> float:
    """The area of a dot, in points²."""
    return float(np.clip(24_000 / n_points, 1, 16))


def scatter(ax: "Axes", points: Array, style: dict[str, Any], asked: dict[str, Any]) -> Any:
    """Draw with our ``style``, except where the user has ``asked`` for another."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.collections import PathCollection

    n_points = len(points)
    # Snapped to whole pixels, a dot that is smaller than one would vanish.
    defaults: dict[str, Any] = {"s": dot_size(n_points), "linewidth": 0, "snap": False}
    if n_points > _CROWD:  # squares are the quickest to draw, and look like dots at this size
        alpha = float(np.clip((5 * _CROWD / n_points) ** 0.7, 0.15, 1))
        defaults |= {"rasterized": True, "alpha": alpha, "marker": "s", "s": 1}
    if n_points > FAINT_ABOVE and "c" not in style and "edgecolor" not in style:
        defaults["alpha"] = max(min(0.5, 1.2 * _CROWD / n_points), 0.08)
    asked = normalize_kwargs(asked, PathCollection)
    if "edgecolor" in asked or "marker" in asked:  # these may need their lines
        del defaults["linewidth"]
    keywords = (
        defaults | style | {k: v for k, v in asked.items() if v is not None or k not in style}
    )
    for ours, theirs in (("vmin", "norm"), ("vmax", "norm"), ("color", "facecolor")):
        if asked.get(theirs) is not None and ours not in asked:
            keywords.pop(ours, None)
    if n_points > _CROWD:  # in the rows' order, the last class would cover the others
        order = np.random.default_rng(0).permutation(n_points)
        points = points[order]
        for name in (*_PER_POINT, "color"):
            if np.shape(keywords.get(name, 0))[:1] == (n_points,):
                keywords[name] = np.asanyarray(keywords[name])[order]
    return ax.scatter(points[:, 0], points[:, 1], **keywords)


def name_axes(ax: "Axes", x: Any, y: Any) -> None:
    """Label the axes. The names are the user's, so a dollar sign must not start mathematics."""
    ax.set_xlabel(str(x), parse_math=False)
    ax.set_ylabel(str(y), parse_math=False)
