"""Where the names of classes go: on their densest spots, and clear of each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._core.arrays import Array
from .._inputs.labels import has_unlabelled_mark
from .scene import Scene

_MOST_NAMES = 300  # only the largest classes are named; a picture has no room for more
_SAMPLE = 1000  # of a class's points, in which its densest spot is sought
_CORE = 0.15  # the share of those points that the spot holds
_REACH = 16  # a name moves at most this many of its own heights


@dataclass(frozen=True)
class Name:
    text: str
    spot: Array
    color: Any


def names_of(scene: Scene) -> list[Name]:
    """Largest class first. Points without a class get no name."""
    coloring = scene.coloring
    if coloring.labels is None:
        raise ValueError("names=True needs classes as the color, such as strings or integers.")
    sets = [at for at, style in enumerate(coloring.styles) if "c" in style]
    points = np.vstack([scene.points[at] for at in sets])
    codes = np.concatenate([coloring.styles[at]["c"] for at in sets])
    if has_unlabelled_mark(coloring.labels):
        codes[codes == coloring.labels.index(-1)] = np.nan
    present, counts = np.unique(codes[~np.isnan(codes)].astype(int), return_counts=True)
    units, palette = np.ptp(points, axis=0).clip(1e-300), coloring.styles[sets[0]]["cmap"]
    return [
        Name(str(coloring.labels[code]), _densest(points[codes == code], units), palette(int(code)))
        for code in present[np.argsort(-counts, kind="stable")[:_MOST_NAMES]]
    ]


def enlargement_for(names: list[Name]) -> float:
    """How much larger than usual a figure must be, for the names to leave its points in view."""
    return float(np.clip(sum(len(name.text) for name in names) / 400, 1, 4) ** 0.5)


def font_size(n_names: int) -> float:
    """In points."""
    return float(np.clip(10 * (20 / max(n_names, 1)) ** 0.4, 6, 10))


def without_overlaps(spots: Array, sizes: Array, room: Array) -> Array:
    """The middles of boxes of these sizes, each as near to its spot as the earlier ones allow.

    All is in pixels, from one corner of the ``room``. A box that finds no place gets NaN.
    """
    steps = np.indices((8 * _REACH + 1,) * 2).reshape(2, -1).T / 4 - _REACH
    steps = steps[np.argsort(np.square(steps).sum(axis=1), kind="stable")]
    middles = np.full(spots.shape, np.nan)
    for at in np.flatnonzero(((spots >= 0) & (spots <= room)).all(axis=1)):
        half = np.minimum(sizes[at], room) / 2
        for nearest in np.array_split(steps, 32):
            places = (spots[at] + nearest * sizes[at, 1]).clip(half, room - half)
            gaps = np.abs(places[:, None] - middles[:at]) - (sizes[at] + sizes[:at]) / 2
            is_free = ~(gaps < 0).all(axis=2).any(axis=1)
            if is_free.any():
                middles[at] = places[is_free.argmax()]
                break
    return middles


def _densest(points: Array, units: Array) -> Array:
    """One of the points, so that it never lies between two parts of the class."""
    points = points[:: len(points) // _SAMPLE + 1]
    count = min(int(_CORE * len(points)) + 2, len(points))
    lengths = KDTree(points / units).query(points / units, range(1, count + 1))[0]
    return np.asarray(points[lengths.mean(axis=1).argmin()])
