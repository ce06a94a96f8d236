"""From values to colours: distinct ones and a legend for classes, a colour bar for numbers."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._inputs.labels import MISSING, Column, has_unlabelled_mark, in_order

_MOST_INTEGER_CLASSES = 30  # more distinct integers are drawn as a scale
_MOST_IN_LEGEND, _LEGEND_ROWS = 100, 20  # the most classes in a legend, and in one of its columns
_MISSING_COLOR, _UNLABELLED_COLOR = "0.85", "0.7"
_FIXED_COLORS = ("0.6", "tab:red")  # the default colours of fitted and of new points
# Lightness, red against green, and yellow against blue: roughly how the eye tells colours apart.
_OPPONENTS = np.array([[0.42, 0.83, 0.15], [0.7, -0.7, 0], [0.25, 0.25, -0.5]])


@dataclass(frozen=True)
class Coloring:
    """One scale for the fitted points and the new ones."""

    styles: list[dict[str, Any]]  # for ``scatter``, one for each set of points
    classes: dict[str, Any] | None = None  # the colour of each class that is drawn
    scaled: int | None = None  # the set that is coloured by numbers, if one is
    title: str | None = None

    @classmethod
    def of(cls, colors: list[Any], sizes: list[int], cmap: Any) -> "Coloring":
        styles: list[dict[str, Any]] = []
        columns = {}
        for at, (color, size) in enumerate(zip(colors, sizes, strict=True)):
            styles.append({"color": _FIXED_COLORS[at] if color is None else color})
            if _is_a_value_per_point(color):
                columns[at] = Column.of(color, ("color", "new_color")[at], size)
        if not columns:
            return cls(styles)
        if colors[-1] is None:  # red could be taken for one of the values
            styles[-1] = {"color": "white"}
        title = next(iter(columns.values())).name
        classes = _classes(list(columns.values()), isinstance(cmap, Mapping))
        if classes is None:
            values = {at: column.numbers() for at, column in columns.items()}
            known = np.concatenate([v[np.isfinite(v)] for v in values.values()])
            low, high = (known.min(), known.max()) if len(known) else (0, 1)
            scale, legend = _colormap(cmap or "viridis"), None
        else:
            codes = {at: column.codes(classes) for at, column in columns.items()}
            values = {at: np.where(c == MISSING, np.nan, c) for at, c in codes.items()}
            low, high = 0, max(len(classes) - 1, 1)
            are_numbered = all(column.kind == "integer" for column in columns.values())
            scale = _palette(classes, are_numbered, cmap)
            legend = _legend(classes, np.unique(np.concatenate(list(codes.values()))), scale)
        scale = scale.with_extremes(bad=_MISSING_COLOR)
        for at, numbers in values.items():
            styles[at] = {"c": numbers, "cmap": scale, "vmin": low, "vmax": high}
            styles[at]["plotnonfinite"] = True
        return cls(styles, legend, next(iter(columns)) if classes is None else None, title)

    def explain(self, ax: Any, drawn: list[Any], beside: Any = None) -> None:
        """Add the colour bar and the legend that are due, beside ``ax`` or a grid of axes."""
        if self.scaled is not None:
            bar = ax.figure.colorbar(drawn[self.scaled], ax=beside or ax)
            bar.set_label(self.title or "", parse_math=False)
            bar.solids.set_alpha(1)
        handles = []
        if self.classes is not None and len(self.classes) <= _MOST_IN_LEGEND:
            handles = [_dot(name, color) for name, color in self.classes.items()]
        if len(drawn) > 1:
            fitted, new = (_one_color(style) for style in self.styles)
            handles += [] if fitted is None else [_dot("fitted", fitted)]
            handles += [_dot("new", "white" if new is None else new, ring="black")]
        if not handles:
            return
        place: dict[str, Any] = {"loc": "upper right"}
        if self.classes is not None:
            place = {"loc": "upper left", "bbox_to_anchor": (int(ax.axison), 1), "frameon": False}
            place |= {"title": self.title, "alignment": "left"}
        n_columns = -(-len(handles) // _LEGEND_ROWS)
        legend = ax.legend(
            handles,
            [handle.get_label() for handle in handles],
            ncols=n_columns,
            fontsize="small" if n_columns < 3 else "xx-small",
            handletextpad=0.1,
            columnspacing=0.5,
            labelspacing=0.3,
            **place,
        )
        for text in (legend.get_title(), *legend.get_texts()):
            text.set_parse_math(False)


def _is_a_value_per_point(color: Any) -> bool:
    """Whether ``color`` holds values. A name, an RGB tuple or a table of those is a colour."""
    from matplotlib.colors import is_color_like

    if color is None or isinstance(color, str):
        return False
    if isinstance(color, tuple):
        return not is_color_like(color)
    return np.ndim(color) == 1 or np.shape(color)[1:] == (1,)


def _classes(columns: list[Column], are_listed: bool) -> list[Any] | None:
    """The classes of all the columns together; None if they hold quantities.

    Numbers of any kind are classes if their colours ``are_listed``.
    """
    kinds = {"label"} if are_listed else {column.kind for column in columns}
    if "label" not in kinds and "real" in kinds:
        return None
    ordered = next((c.categories for c in columns if c.categories is not None), [])
    others = set().union(*(column.classes() for column in columns)) - set(ordered)
    if "label" not in kinds and len(others) > _MOST_INTEGER_CLASSES:
        return None
    if "label" not in kinds:
        others = {int(label) for label in others}
    return [*ordered, *in_order(others)]


def _legend(classes: list[Any], codes: Array, palette: Any) -> dict[str, Any]:
    legend = {str(classes[code]): palette(int(code)) for code in codes if code != MISSING}
    return legend | ({"(missing)": _MISSING_COLOR} if MISSING in codes else {})


def _colormap(cmap: Any) -> Any:
    from matplotlib import colormaps

    return colormaps.get_cmap(cmap)


def _palette(classes: list[Any], are_numbered: bool, cmap: Any) -> Any:
    """A colour map with an entry for each class, and at least two."""
    from matplotlib.colors import ListedColormap, to_rgba

    listed = cmap if isinstance(cmap, Mapping) else {}
    chosen = _colormap((None if isinstance(cmap, Mapping) else cmap) or "tab10")
    if listed and not any(label in listed for label in classes):
        raise ValueError(f"cmap has none of the classes, such as {classes[:3]}, among its keys.")
    if _MOST_INTEGER_CLASSES < chosen.N:  # a continuous scale
        colors = list(chosen(np.linspace(0, 1, len(classes))))
    else:
        slots = _slots_by_number(classes) if are_numbered else list(range(len(classes)))
        n_colors = max(slots, default=0) + 1
        first = chosen(np.arange(min(n_colors, chosen.N)))[:, :3]
        colors = list(_with_distinct_colors(first, n_colors)[slots])
    if are_numbered and has_unlabelled_mark(classes):
        colors[classes.index(-1)] = _UNLABELLED_COLOR
    colors = [listed.get(label, color) for label, color in zip(classes, colors, strict=True)]
    colors += [_MISSING_COLOR] * (2 - len(colors))
    return ListedColormap([to_rgba(color) for color in colors])


def _slots_by_number(classes: list[int]) -> list[int]:
    """Each integer's position in the palette, which does not depend on the other classes.

    Only where two integers are a whole palette apart does the later one take a free slot.
    """
    size = max(_MOST_INTEGER_CLASSES, len(classes))
    owners: dict[int, int] = {}
    for label in sorted(classes, key=lambda label: not 0 <= label < size):
        owners.setdefault(int(label) % size, label)
    slots = {label: slot for slot, label in owners.items()}
    free = (slot for slot in range(size) if slot not in owners)
    return [slots[label] if label in slots else next(free) for label in classes]


def _with_distinct_colors(colors: Array, n_colors: int) -> Array:
    """Extend the colours. Each new one is the least like white, black and all those before it."""
    levels = np.linspace(0.05, 0.9, 9)
    candidates = np.array(list(itertools.product(levels, repeat=3)))
    seen = candidates @ _OPPONENTS.T
    is_visible = (seen[:, 0] > 0.25) & (seen[:, 0] < 1.15)
    candidates, seen = candidates[is_visible], seen[is_visible]
    taken = np.vstack([colors, [[0.85] * 3]]) @ _OPPONENTS.T
    gaps = np.linalg.norm(seen[:, None] - taken, axis=2).min(axis=1)
    further = []
    for _ in range(min(n_colors - len(colors), len(candidates))):
        further.append(candidates[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(seen - seen[gaps.argmax()], axis=1))
    return np.resize(np.vstack([colors, *further]), (n_colors, 3))


def _one_color(style: dict[str, Any]) -> Any:
    from matplotlib.colors import is_color_like

    return style["color"] if "color" in style and is_color_like(style["color"]) else None


def _dot(label: str, color: Any, ring: str = "none") -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle="", marker="o", mfc=color, mec=ring, label=label)
