"""A scene as a Plotly figure. Importing this needs Plotly and matplotlib."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgba_array
from plotly import graph_objects

from .._core.arrays import Array
from .canvas import dot_size
from .colors import MISSING_COLOR, MISSING_NAME, Coloring
from .hover import Hover, escaped
from .naming import Name, font_size, names_of, without_overlaps
from .scales import step_texts
from .scene import Scene

MOST_ROWS = 250_000  # of the fitted rows, and of the new ones; more would stall a browser
_MOST_TRACES = 300  # more classes than this share one trace, and so have no legend
_ROOM = np.array([800.0, 560.0])  # the pixels for which the names are laid out
_HEIGHT = 640  # of the figure, which has that room within its margins
_RING = {"line": {"color": "black", "width": 1}}


def figure_of(scene: Scene, hovers: tuple[Any, Any], names: bool) -> graph_objects.Figure:
    traces: list[dict[str, Any]] = []
    notes, has_new = [], len(scene.points) > 1
    for at, points in enumerate(scene.points):
        drawn = np.arange(len(points))
        if len(points) > MOST_ROWS:
            drawn = np.sort(np.random.default_rng(0).choice(drawn, MOST_ROWS, replace=False))
            notes.append(f"{MOST_ROWS:,} of {len(points):,} {('rows', 'new rows')[at]}")
        hover = Hover.of(hovers[at], ("hover", "new_hover")[at], len(points), drawn)
        traces += _traces(scene, at, drawn, hover)

    listed = set()
    for trace in traces:  # a class's new rows hide with its fitted ones, under one entry
        trace["showlegend"] = trace["legendgroup"] not in listed and (has_new or len(traces) > 1)
        listed.add(trace["legendgroup"])
    figure = graph_objects.Figure(traces, _layout(scene, names_of(scene) if names else []))
    if notes:
        figure.update_layout(title=f"A random sample: {' and '.join(notes)}")
    return figure


def _traces(scene: Scene, at: int, drawn: Array, hover: Hover) -> Iterator[dict[str, Any]]:
    """Those of the fitted points, or of the new ones: one for each entry of the legend."""
    points, is_solid = _narrowed(scene.points[at][drawn]), scene.points[at].shape[1] == 3
    size = 1.7 * dot_size(len(points)) ** 0.5 / (1.5 if is_solid else 1) + 1
    look = {"size": size + 3} | _RING if at else {"size": size, "opacity": _opacity(len(points))}
    for group, name, rows, color in _groups(scene.coloring, at, drawn):
        yield {
            "type": "scatter3d" if is_solid else "scattergl",
            **dict(zip("xyz", points[rows].T, strict=False)),
            "mode": "markers",
            "marker": look | color,
            "name": escaped(name),
            "legendgroup": group,
            "customdata": hover.texts[rows],
            "hovertemplate": hover.template + ("" if group[0] == "#" else "<extra></extra>"),
        }


def _groups(coloring: Coloring, at: int, drawn: Array) -> Iterator[tuple[str, Any, Any, Any]]:
    """The key, the name, the rows and the colour of each. A class's key begins with "#"."""
    style, own = coloring.styles[at], ("fitted", "new")[at]
    if "c" not in style:
        colors = to_rgba_array(style["color"])
        color = _texts_of(colors[drawn]) if len(colors) > 1 else to_hex(tuple(colors[0]))
        yield own, own, slice(None), {"color": color}
        return
    values = style["c"][drawn]
    is_known = np.isfinite(values)
    if not is_known.all():
        yield "missing", MISSING_NAME, ~is_known, {"color": to_hex(MISSING_COLOR)}
    if coloring.labels is None:
        steps = coloring.steps
        assert steps is not None
        shown = values if len(steps) == 2 else np.interp(values, steps, np.arange(len(steps)))
        yield own, own, is_known, {"color": _narrowed(shown[is_known]), "coloraxis": "coloraxis"}
    elif len(codes := np.unique(values[is_known]).astype(int)) > _MOST_TRACES:
        yield own, own, is_known, {"color": _texts_of(style["cmap"](values[is_known].astype(int)))}
    else:
        for code in codes:
            color = to_hex(style["cmap"](int(code)))
            yield f"#{code}", coloring.labels[code], values == code, {"color": color}


def _layout(scene: Scene, names: list[Name]) -> dict[str, Any]:
    coloring, title = scene.coloring, {"text": escaped(scene.coloring.title or "")}
    axes = {
        f"{letter}axis": {"title": {"text": escaped(name)}, "zeroline": False}
        for letter, name in zip("xyz", scene.axis_names, strict=False)
    }
    within = axes | {"annotations": _annotations(scene, names)}
    layout: dict[str, Any] = {"scene": within} if len(axes) == 3 else within
    layout |= {
        "template": "simple_white",
        "height": _HEIGHT,
        "modebar": {"remove": ["sendChartToCloud"]},  # which would upload the rows
        "margin": {"t": 40, "b": 40},
        "hoverlabel": {"namelength": -1, "align": "left", "bgcolor": "white"},
    }
    if coloring.steps is None:
        return layout | {"legend": {"title": title, "itemsizing": "constant"}}
    steps = coloring.steps
    bar: dict[str, Any] = {"title": title}
    low, high = steps if len(steps) == 2 else (0, len(steps) - 1)
    if len(steps) > 2:
        bar |= {"tickvals": np.arange(len(steps)), "ticktext": step_texts(steps)}
    cmap = next(style["cmap"] for style in coloring.styles if "c" in style)
    scale = _texts_of(cmap(np.linspace(0, 1, 256)))
    return layout | {
        "coloraxis": {"colorscale": scale, "cmin": low, "cmax": high, "colorbar": bar},
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 0, "yanchor": "bottom"},
    }


def _annotations(scene: Scene, names: list[Name]) -> list[dict[str, Any]]:
    """In a plane they are set apart, by estimates of their sizes. In space they turn with it."""
    if not names:
        return []
    size, spots = 1.4 * font_size(len(names)), np.array([name.spot for name in names])
    shifts = np.zeros((len(names), 2))
    if spots.shape[1] == 2:
        points = np.vstack(scene.points)
        pixels = (spots - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300) * 0.9 + 0.05
        sizes = np.array([[0.62 * size * len(name.text) + 8, 1.3 * size + 6] for name in names])
        shifts = without_overlaps(pixels * _ROOM, sizes, _ROOM) - pixels * _ROOM
    look = {"font": {"size": size}, "bgcolor": "rgba(255,255,255,0.8)", "arrowwidth": 0.6}
    return [
        dict(zip("xyz", name.spot, strict=False), text=escaped(name.text), ax=right, ay=-up)
        | look
        | {"bordercolor": to_hex(name.color)}
        for name, (right, up) in zip(names, shifts, strict=True)
        if not np.isnan(right)
    ]


def _opacity(n_points: int) -> float:
    return float(np.clip((5000 / n_points) ** 0.35, 0.45, 0.9))


def _narrowed(values: Array) -> Array:
    """float32 halves the file, unless it would move the values by a visible amount."""
    sizes = np.abs(values).max(axis=0, initial=0)
    spreads = np.ptp(values, axis=0) if len(values) else sizes
    is_safe = (sizes <= 1000 * spreads) & (sizes < 1e30) & ((sizes > 1e-30) | (sizes == 0))
    return values.astype(np.float32) if np.all(is_safe) else values


def _texts_of(colors: Array) -> list[str]:
    return [
        f"#{r:02x}{g:02x}{b:02x}" for r, g, b in np.rint(255 * colors[:, :3]).astype(int).tolist()
    ]
