"""From values to colours: distinct ones and a legend for classes, a colour bar for numbers."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._inputs.labels import MISSING, Column, has_unlabelled_mark, in_order
from .canvas import FAINT_ABOVE
from .scales import MOST_INTEGER_CLASSES, are_cluster_numbers, limits_for, step_texts, steps_of

_MOST_IN_LEGEND, _LEGEND_ROWS = 100, 20  # the most classes in a legend, and in one of its columns
MISSING_COLOR, _UNLABELLED_COLOR = "0.85", "0.7"
LIMITS = "vmin", "vmax", "norm"
MISSING_NAME = "(missing)"
_FAINT_COLOR = "0.1"  # of many fitted points, which are drawn faintly and darken where they crowd
_FIXED_COLORS = ("0.6", "tab:red")  # the default colours of fitted and of new points
# Lightness, red against green, and yellow against blue: roughly how the eye tells colours apart.
_OPPONENTS = np.array([[0.42, 0.83, 0.15], [0.7, -0.7, 0], [0.25, 0.25, -0.5]])


@dataclass(frozen=True)
class Coloring:
    """One scale for the fitted points and the new ones."""

    styles: list[dict[str, Any]]  # for ``scatter``, one for each set of points
    classes: dict[str, Any] | None = None  # the colour of each class that is drawn
    labels: list[Any] | None = None  # the classes, in the order of the codes in ``styles``
    steps: Array | None = None  # for numbers, those that lie evenly along the colour map
    title: str | None = None

    @classmethod
    def of(
        cls, colors: list[Any], sizes: list[int], cmap: Any, integers: str = "either"
    ) -> "Coloring":
        """``integers`` are "classes", "numbers" on a scale with given limits, or "either"."""
        styles: list[dict[str, Any]] = []
        columns = {}
        for at, (color, size) in enumerate(zip(colors, sizes, strict=True)):
            fixed = _FAINT_COLOR if size > FAINT_ABOVE and not at else _FIXED_COLORS[at]
            styles.append({"color": fixed if color is None else color})
            if _is_a_value_per_point(color):
                columns[at] = Column.of(color, ("color", "new_color")[at], size)
        if not columns:
            return cls(styles)
        if colors[-1] is None:  # red could be taken for one of the values
            styles[-1] = {"color": "white"}
        title = next(iter(columns.values())).name
        classes, steps = _classes(list(columns.values()), cmap, integers), None
        if classes is None:
            values = {at: column.numbers() for at, column in columns.items()}
            known = np.concatenate([v[np.isfinite(v)] for v in values.values()])
            steps = steps_of(known)[[0, -1] if integers == "numbers" else slice(None)]
            limits = limits_for(steps)
            scale, legend = _colormap(cmap or "viridis"), None
        else:
            codes = {at: column.codes(classes) for at, column in columns.items()}
            values = {at: np.where(c == MISSING, np.nan, c) for at, c in codes.items()}
            limits = {"vmin": 0, "vmax": max(len(classes) - 1, 1)}
            are_numbered = all(column.kind == "integer" for column in columns.values())
            scale = _palette(classes, are_numbered, cmap)
            legend = _legend(classes, np.unique(np.concatenate(list(codes.values()))), scale)
        scale = scale.with_extremes(bad=MISSING_COLOR)
        for at, numbers in values.items():
            styles[at] = {"c": numbers, "cmap": scale, "plotnonfinite": True} | limits
        return cls(styles, legend, classes, steps, title)

    def allowed(self, style: dict[str, Any]) -> dict[str, Any]:
        """The user's keywords. Classes have no scale, and limits would confuse their colours."""
        return {k: v for k, v in style.items() if self.labels is None or k not in LIMITS}

    def explain(
        self, ax: Any, drawn: list[Any], beside: Any = None, are_named: bool = False
    ) -> None:
        """Add the colour bar and the legend that are due, beside ``ax`` or a grid of axes."""
        if self.steps is not None:
            scaled = next(d for d, style in zip(drawn, self.styles, strict=True) if "c" in style)
            bar = ax.figure.colorbar(scaled, ax=beside or ax)
            bar.set_label(self.title or "", parse_math=False)
            bar.solids.set_alpha(1)
            if len(self.steps) > 2:
                bar.set_ticks(self.steps, labels=step_texts(self.steps))
        handles = []
        if self.classes is not None and len(self.classes) <= _MOST_IN_LEGEND and not are_named:
            handles = [_dot(name, color) for name, color in self.classes.items()]
        if len(drawn) > 1:
            fitted, new = (_one_color(style) for style in self.styles)
            handles += [] if fitted is None else [_dot("fitted", fitted)]
            handles += [_dot("new", "white" if new is None else new, ring="black")]
        if not handles:
            return
        place: dict[str, Any] = {"loc": "upper right"}
        if self.classes is not None and not are_named:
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
    shape = np.shape(np.asarray(color, object) if isinstance(color, list) else color)
    return len(shape) == 1 or shape[1:] == (1,)


def integers_under(style: Mapping[str, Any], are_named: bool = False) -> str:
    """What the user's keywords make of integer colours; see `Coloring.of`."""
    has_limits = any(style.get(limit) is not None for limit in LIMITS)
    return "classes" if are_named else "numbers" if has_limits else "either"


def _classes(columns: list[Column], cmap: Any, integers: str) -> list[Any] | None:
    """The classes of all the columns together; None if they hold quantities.

    Numbers of any kind are classes if ``cmap`` lists their colours.
    """
    kinds = {"label"} if isinstance(cmap, Mapping) else {column.kind for column in columns}
    if "label" not in kinds and ("real" in kinds or integers == "numbers"):
        return None
    ordered = next((c.categories for c in columns if c.categories is not None), [])
    others = set().union(*(column.classes() for column in columns)) - set(ordered)
    if "label" in kinds:
        return [*ordered, *in_order(others)]
    if len(others) > MOST_INTEGER_CLASSES and integers == "either":
        known = np.concatenate([column.known for column in columns])
        if cmap is not None or not are_cluster_numbers(known):
            return None
    return sorted(map(int, others))


def _legend(classes: list[Any], codes: Array, palette: Any) -> dict[str, Any]:
    legend = {str(classes[code]): palette(int(code)) for code in codes if code != MISSING}
    return legend | ({MISSING_NAME: MISSING_COLOR} if MISSING in codes else {})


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
    if MOST_INTEGER_CLASSES < chosen.N:  # a continuous scale
        colors = list(chosen(np.linspace(0, 1, len(classes))))
    else:
        slots = _slots_by_number(classes) if are_numbered else list(range(len(classes)))
        n_colors = max(slots, default=0) + 1
        first = chosen(np.arange(min(n_colors, chosen.N)))[:, :3]
        colors = list(_with_distinct_colors(first, n_colors)[slots])
    if are_numbered and has_unlabelled_mark(classes):
        colors[classes.index(-1)] = _UNLABELLED_COLOR
    colors = [listed.get(label, color) for label, color in zip(classes, colors, strict=True)]
    colors += [MISSING_COLOR] * (2 - len(colors))
    return ListedColormap([to_rgba(color) for color in colors])


def _slots_by_number(classes: list[int]) -> list[int]:
    """Each integer's position in the palette, which does not depend on the other classes.

    Only where two integers are a whole palette apart does the later one take a free slot.
    """
    size = max(MOST_INTEGER_CLASSES, len(classes))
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
