"""The table that `compare` returns: as text, as HTML and as a picture."""

import html
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._drawing.canvas import pyplot
from .._saving import saved_by_name

SPREAD_SUFFIX = "_std"  # added to a measure's key for its standard deviation over several splits
_HEADINGS = {
    "distortion_ratio": "distortion",
    "held_out_error": "error",
    "fit_seconds": "fit (s)",
    "transform_seconds": "map (s)",
    "saved_megabytes": "saved (MB)",
    "neighbors_kept": "neighbors kept",
}
_OVER_DECADES = ("distortion_ratio", "fit_seconds", "transform_seconds", "saved_megabytes")


@saved_by_name
class Comparison(list[dict[str, Any]]):
    """A list with a dict per method, which prints as a table, also in a notebook."""

    def __repr__(self) -> str:
        cells = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        return "\n".join(
            "  ".join([name.ljust(first), *map(str.rjust, measures, widths)])
            for name, *measures in cells
        )

    def _repr_html_(self) -> str:
        lines = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
            for line, tag in zip(self._cells(), ["th"] + ["td"] * len(self), strict=True)
        ]
        body = "".join(f"<tr>{line}</tr>" for line in lines[1:])
        return f"<table><thead><tr>{lines[0]}</tr></thead><tbody>{body}</tbody></table>"

    def plot(self, *, axes: Any = None) -> Array:
        """Draw a panel for each measure, with a dot for each method; return the row of axes.

        After several splits, a bar shows one standard deviation on each side.
        """
        names, places = self._measures(), np.arange(len(self))
        if axes is None:
            size = 2 + 1.7 * len(names), 1 + 0.25 * len(self)
            axes = pyplot().subplots(1, len(names), figsize=size, layout="constrained")[1]
        if np.size(axes) != len(names):
            raise ValueError(f"The {len(names)} measures need as many axes; got {np.size(axes)}.")
        axes = np.ravel(axes)
        for ax, name in zip(axes, names, strict=True):
            values = np.array([row[name] for row in self])
            ax.scatter(values, places, color=["tab:red"] + ["tab:blue"] * (len(self) - 1), zorder=2)
            if name + SPREAD_SUFFIX in self[0]:
                spreads = np.array([row[name + SPREAD_SUFFIX] for row in self])
                ax.errorbar(values, places, xerr=spreads, fmt="none", ecolor="0.3", zorder=1)
            known = values[~np.isnan(values)]
            if name in _OVER_DECADES and len(known) and known.max() > 10 * known.min() > 0:
                ax.set_xscale("log")
                ax.minorticks_off()
            ax.set_yticks(places, [row["method"] for row in self], parse_math=False)
            ax.tick_params(labelleft=ax is axes[0])  # blank labels would reach shared axes too
            better = "higher" if name in ("neighbors_kept", "accuracy") else "lower"
            ax.set_title(f"{_HEADINGS.get(name, name)}\n{better} is better", fontsize="medium")
            ax.set_ylim(len(self) - 0.5, -0.5)
            ax.grid(axis="y", color="0.9")
        return np.asarray(axes)

    def _measures(self) -> list[str]:
        keys = list(self[0])[1:] if self else []
        return [key for key in keys if not key.endswith(SPREAD_SUFFIX)]

    def _cells(self) -> list[list[str]]:
        names = self._measures()
        rows = [[row["method"], *(_cell(row, name) for name in names)] for row in self]
        return [["method", *(_HEADINGS.get(name, name) for name in names)], *rows]


def _cell(row: dict[str, Any], name: str) -> str:
    spread = row.get(name + SPREAD_SUFFIX, np.nan)
    return _shown(row[name]) + ("" if np.isnan(spread) else f" ± {_shown(spread)}")


def _shown(value: float) -> str:
    if np.isnan(value):
        return "NaN"
    return f"{value:.3f}" if abs(value) < 1000 else f"{value:.1e}"
