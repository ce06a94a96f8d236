"""The names of classes on matplotlib's axes. Importing this needs matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .naming import Name, font_size, without_overlaps

_PAD = 0.15  # around a name, in sizes of its font


class NameTags(Line2D):
    """The lines from moved names to their spots.

    It is drawn before the names, and places them anew each time. So they stay apart whatever the
    layout, the size or the zoom.
    """

    def __init__(self, ax: Axes, names: list[Name]) -> None:
        super().__init__([], [], color="0.25", linewidth=0.5, zorder=2.5)
        self._spots, self._size = (
            np.reshape([n.spot for n in names], (-1, 2)),
            font_size(len(names)),
        )
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": self._size}
        style |= {"parse_math": False, "usetex": False, "in_layout": False}
        box = {
            "boxstyle": f"round,pad={_PAD}",
            "facecolor": "white",
            "alpha": 0.8,
            "linewidth": 0.8,
        }
        self._tags = [
            ax.text(
                name.spot[0], name.spot[1], name.text, bbox=box | {"edgecolor": name.color}, **style
            )
            for name in names
        ]
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        ax, tags = self.axes, self._tags
        assert isinstance(ax, Axes)
        for tag in tags:
            tag.set_visible(True)
        margin = renderer.points_to_pixels(2 * _PAD * self._size + 1.5)
        sizes = np.reshape([tag.get_window_extent(renderer).size for tag in tags], (-1, 2)) + margin
        spots = ax.transData.transform(self._spots) - ax.bbox.p0
        pixels = without_overlaps(spots, sizes, np.array(ax.bbox.size)) + ax.bbox.p0
        is_placed = ~np.isnan(pixels[:, 0])
        places = np.where(
            is_placed[:, None], ax.transData.inverted().transform(pixels), self._spots
        )
        for tag, place, is_shown in zip(tags, places, is_placed, strict=True):
            tag.set(position=place, visible=is_shown)
        # Each line runs from a spot to its name, and NaN lifts the pen.
        self.set_data(*np.hstack([self._spots, places, places * np.nan]).reshape(-1, 2).T)
        super().draw(renderer)
