"""Ties among neighbours, which a search gives to the first rows.

That is harmless for a few. But where many rows tie, the first become everyone's neighbours, and
these hubs join parts of the data that have nothing to do with each other.
"""

import numpy as np

from .._core.arrays import Array, Matrix, squared_distances
from .._core.metric import Metric
from .._core.runner import Runner
from .._search import Index, make_index, query_all

# Lengths that differ by this share are equal but for the rounding of float32.
_LENGTH_ROUNDING = 1e-6
_PROBES = 256  # this many rows tell whether a length is the greatest that the metric gives
_HUB = 2  # a row is a hub if over this many times n_neighbors rows choose it by a tie
# Each round of redrawing has this many times the shards of the last. A larger factor saves rounds,
# but leaves more ties with the first rows.
_MORE_SHARDS = 4


def without_arbitrary_ties(
    chosen: Matrix, index: Index, metric: Metric | None, run: Runner
) -> tuple[Matrix, float]:
    """Each row's edge lengths, after its ties are mended; and the ceiling.

    The ceiling is the distance between rows that share nothing. Edges of that length are dropped,
    and tied edges to hubs are drawn again.
    """
    n_rows = chosen.shape[0]
    k = chosen.nnz // n_rows
    if (metric is not None and not metric.knows_all_pairs) or not 0 < k < n_rows - 1:
        return chosen, np.inf
    lengths, neighbors = chosen.data.reshape(n_rows, k), chosen.indices.reshape(n_rows, k)
    ceiling = _ceiling(lengths, index.points, metric)
    if k > 1:
        _redraw_ties(lengths, neighbors, ceiling, index.points, metric, run)
    if ceiling < np.inf:
        chosen.data[chosen.data >= ceiling] = 0
        chosen.eliminate_zeros()
    return chosen, ceiling


def _ceiling(lengths: Array, points: Matrix, metric: Metric | None) -> float:
    """A length just under the distance of rows that share nothing; infinite if no edge has it.

    It shows in the row with the longest edge, which is then exactly as far from most other rows.
    """
    row, n_rows = lengths[:, -1].argmax(), len(lengths)
    low, high = lengths[row, -1] * (1 - _LENGTH_ROUNDING), lengths[row, -1] * (1 + _LENGTH_ROUNDING)
    probes = points[:: n_rows // _PROBES + 1]
    if metric is None:
        table = squared_distances(*(rows.astype(np.float64) for rows in (points[[row]], probes)))
        distances = np.sqrt(table)
    else:
        distances = metric.distances(points[[row]], metric.prepared(probes))
    n_tied = np.count_nonzero((low <= distances) & (distances <= high))
    is_ceiling = n_tied > max(lengths.shape[1], probes.shape[0] / 2)
    return float(low) if is_ceiling and lengths[:, 0].min() < low else np.inf


def _redraw_ties(
    lengths: Array,
    neighbors: Array,
    ceiling: float,
    points: Matrix,
    metric: Metric | None,
    run: Runner,
) -> None:
    """If ties have made hubs, draw the tied neighbours again at random, in place.

    Each row searches one random shard of the points. If even that holds more ties than the search
    returns, it is asked again among more and smaller shards.
    """
    (n_rows, k), last = lengths.shape, lengths[:, -1]
    rows = np.flatnonzero((lengths[:, -2] >= last * (1 - _LENGTH_ROUNDING)) & (last < ceiling))
    is_tied = lengths[rows] >= last[rows, None] * (1 - _LENGTH_ROUNDING)
    if np.bincount(neighbors[rows][is_tied], minlength=1).max() <= _HUB * k:
        return
    rng, n_shards = np.random.default_rng(0), _MORE_SHARDS

    def redraw(shard: Array, own: Array) -> Array:
        """Returns the rows whose ties may go on beyond what the search returned."""
        squared, found = query_all(make_index(points[shard], metric), points, k, run, own)
        is_tied = lengths[own] >= last[own, None] * (1 - _LENGTH_ROUNDING)
        ties = np.abs(np.sqrt(squared) - last[own, None]) <= _LENGTH_ROUNDING * last[own, None]
        is_offered = ties & (shard[found] != own[:, None])
        neighbors[own] = _swapped(neighbors[own], is_tied, shard[found], is_offered, rng)
        return np.asarray(own[ties[:, -1]])

    rows = np.flatnonzero(last < ceiling)
    while len(rows) and n_rows // n_shards >= k:
        shards = np.array_split(rng.permutation(n_rows), n_shards)
        askers = np.array_split(rng.permutation(rows), n_shards)
        unsettled = [redraw(*pair) for pair in zip(shards, askers, strict=True) if len(pair[1])]
        rows, n_shards = np.concatenate(unsettled), n_shards * _MORE_SHARDS


def _swapped(
    neighbors: Array, is_tied: Array, offers: Array, is_offered: Array, rng: np.random.Generator
) -> Array:
    """Each row's neighbours, with as many of the tied ones as possible replaced by offers."""
    is_new = is_offered & (offers[:, :, None] != neighbors[:, None]).all(axis=2)
    # The others keep their slots. New offers come next, and then the tied ones, each at random.
    ranks = np.hstack([np.where(is_tied, 2.0, -1.0), np.where(is_new, 0.0, np.inf)])
    ranks += rng.random(ranks.shape) * (ranks >= 0)
    kept = ranks.argsort(axis=1, kind="stable")[:, : neighbors.shape[1]]
    return np.take_along_axis(np.hstack([neighbors, offers]), kept, axis=1)
