"""Searching with a bound: keep every pair within it, and sort out the nearest at the end."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, squared_norms


class Finds(NamedTuple):
    askers: Array
    found: Array
    squared: Array  # float32

    @classmethod
    def within(cls, squared: Array, bounds: Array, rows: Array, columns: Array) -> "Finds":
        """The pairs of a tile, whose ``rows`` and ``columns`` these are, that pass ``bounds``."""
        near = np.flatnonzero(squared <= bounds)
        row, column = np.divmod(near.astype(np.uint32), np.uint32(len(columns)))
        return cls(rows.take(row), columns.take(column), squared.take(near))


def padded(points: Matrix, as_targets: bool, origin: Array | float = 0.0) -> Matrix:
    """[q, |q|², 1] for queries and [-2p, 1, |p|²] for targets, whose product is |q - p|².

    They are float32, and dense points are first measured from ``origin`` to keep their digits.
    """
    if sparse.issparse(points):
        ends = np.column_stack([squared_norms(points), np.ones(points.shape[0])])
        parts = [-2 * points, ends[:, ::-1]] if as_targets else [points, ends]
        return sparse.hstack(parts, format="csr").astype(np.float32)
    result = np.ones((len(points), points.shape[1] + 2), np.float32)
    offsets = result[:, :-2]
    np.subtract(points, origin, out=offsets, casting="same_kind")
    result[:, -1 if as_targets else -2] = squared_norms(offsets)
    if as_targets:
        offsets *= -2
    return result


def nearest_finds(finds: list[Finds], n_askers: int, k: int) -> tuple[Array, Array]:
    """Each asker's k nearest finds; infinitely far where it has too few."""
    askers, found, squared = (np.concatenate(column) for column in zip(*finds, strict=True))
    bits = np.maximum(squared, 0, out=squared).view(np.int32)  # they have the floats' order
    # One sort of integers that hold the asker, the distance's leading bits and the position.
    position_bits = len(found).bit_length()
    dropped = max(n_askers.bit_length() + 31 + position_bits - 63, 0)
    keys = (askers << 31 | bits) >> dropped << position_bits
    keys |= np.arange(len(keys))
    keys.sort()
    counts = np.bincount(askers, minlength=n_askers)
    firsts = (np.cumsum(counts) - counts)[:, None] + np.arange(k)
    chosen = keys.take(firsts, mode="clip") & (2**position_bits - 1)
    return np.where(np.arange(k) < counts[:, None], squared[chosen], np.inf), found[chosen]
