"""The forces of t-SNE: attraction along the edges, and repulsion by a tree of boxes.

``places`` is float32 of shape (n, d), with d from 1 to 3. For the points i and j, the similarity
in the picture is q = 1 / (1 + |y_i - y_j|²).
"""

import numpy as np

from .array_types import Array

FAN = 4  # a box holds this many points, or this many boxes of the level below
GROUP = 32  # this many consecutive points walk the tree together
_BLOCK_GROUPS = 16  # the lists of this many groups are held at a time


def hilbert_keys(shares: Array) -> Array:
    """How far along a Hilbert curve each point of the unit cube lies, in 30 bits.

    The method is Skilling's, from "Programming the Hilbert curve", 2004.
    """
    n_bits = 30 // shares.shape[1]
    cells = (np.nan_to_num(shares.T.astype(float)).clip(0, 1) * (2**n_bits - 1)).astype(np.uint32)
    keys = np.zeros(len(shares), np.uint32)
    for bit in reversed(range(n_bits)):
        lower = np.uint32(2**bit - 1)
        for cell in cells:  # each bit mirrors or turns the finer part of the curve
            is_set = cell >> bit & 1
            swapped = (cells[0] ^ cell) & lower * (1 - is_set)
            cell ^= swapped
            cells[0] ^= swapped ^ lower * is_set
            keys = keys << 1 | (is_set ^ keys & 1)
    return keys


def attraction(
    indptr: Array, indices: Array, values: Array, places: Array, first: int, forces: Array
) -> None:
    """Write Σ_j P_ij q (y_i - y_j) into ``forces``, for some rows of P that begin at ``first``."""
    entries, n_rows = slice(indptr[0], indptr[-1]), len(indptr) - 1
    tails = np.repeat(np.arange(n_rows), np.diff(indptr))
    gaps = places.T.take(first + tails, axis=1) - places.T.take(indices[entries], axis=1)
    pulls = gaps * (values[entries] / (1 + np.square(gaps).sum(axis=0)))
    forces[first : first + n_rows].T[:] = [np.bincount(tails, pull, n_rows) for pull in pulls]


class Boxes:
    """A box around every four points in this ``order``, around every four boxes, and so on.

    A box acts as one body, at its centre of mass, on a group of points that is far enough from it:
    side² < θ² (1 + distance²). The masses are positive.
    """

    def __init__(self, places: Array, masses: Array, order: Array, theta: float) -> None:
        self._order, self._places, self._masses = order, places[order], masses[order]
        centers = low = high = self._places
        masses = self._masses
        # For each level: the bodies' places and masses, and the squared distances that are far.
        self._levels = [(centers, masses, np.full(len(masses), -1.0))]
        while len(masses) > FAN or len(self._levels) < 2:
            firsts = np.arange(0, len(masses), FAN)
            moments = np.add.reduceat(centers * masses[:, None], firsts)
            masses = np.add.reduceat(masses, firsts)
            centers = moments / masses[:, None]
            low, high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
            limits = np.square((high - low).max(axis=1)) / max(theta**2, 1e-12) - 1
            self._levels.append((centers, masses, limits))

    def repulsion(self, start: int, stop: int, forces: Array, similarities: Array) -> None:
        """Write Σ_j m_j q² (y_i - y_j) into ``forces``, and Σ_j m_j q into ``similarities``.

        The points i are those from ``start`` to just before ``stop`` in the order, and j ≠ i.
        """
        for first in range(start, stop, GROUP * _BLOCK_GROUPS):
            firsts = np.arange(first, min(first + GROUP * _BLOCK_GROUPS, stop), GROUP)
            members = np.minimum(firsts[:, None] + np.arange(GROUP), stop - 1)
            for own, (centers, masses) in zip(members, self._lists(members), strict=True):
                gaps = self._places[own].T[:, :, None] - centers.T[:, None]
                q = 1 / (1 + np.square(gaps).sum(axis=0))
                forces[self._order[own]] = (gaps * np.square(q) @ masses).T
                similarities[self._order[own]] = q @ masses - self._masses[own]

    def _lists(self, members: Array) -> list[tuple[Array, Array]]:
        """For each group of ``members``, the places and masses of the bodies that act on it."""
        low, high = self._places[members].min(axis=1), self._places[members].max(axis=1)
        groups, opened, found = np.arange(len(members)), np.zeros(len(members), np.intp), []
        for centers, masses, limits in reversed(self._levels):
            boxes = (FAN * opened[:, None] + np.arange(FAN)).ravel()
            groups, boxes = np.repeat(groups, FAN)[boxes < len(masses)], boxes[boxes < len(masses)]
            gaps = centers[boxes] - centers[boxes].clip(low[groups], high[groups])
            is_near = np.square(gaps).sum(axis=1) <= limits[boxes]
            found.append((groups[~is_near], centers[boxes[~is_near]], masses[boxes[~is_near]]))
            groups, opened = groups[is_near], boxes[is_near]
        groups, centers, masses = map(np.concatenate, zip(*found, strict=True))
        return [(centers[groups == g], masses[groups == g]) for g in range(len(members))]
