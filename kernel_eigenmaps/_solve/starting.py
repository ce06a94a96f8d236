"""What a layout reads from the distances between centres: its first picture, and what is flat."""

import numpy as np
from scipy.sparse import csgraph

from .._core.arrays import TINY, Array, entry_rows
from .affinities import Affinities
from .descent import Level

_START_SIZE = 1.0  # the spread of the first picture. A larger one tears or twists as it relaxes
# A step off a surface counts as this many times its length, so that paths keep to the surface.
_DETOUR = 10.0
_WEAK = 0.02  # a path may not follow a coupling with under this share of a point's total
_FARTHEST = 4.0  # no distance counts as over this many times the median, or outliers would rule
# Distances are squares if, for this share of the pairs, a way through other points is a tenth
# shorter. That never happens under a true metric.
_SHORT_CUTS = 0.02
_DIFFUSION_STEPS, _MOMENTUM = 100, 0.9  # the momentum makes each step count as ten


def first_places(level: Level, lengths: Array, positions: Array, n_components: int) -> Array:
    """Classical scaling of the distances among the points, given as each one's nearest.

    In most data that gives the principal components. On a surface the distances are measured along
    it, as Isomap does, and that unrolls it.
    """
    direct, couplings = _table(lengths, positions), level.affinities.couplings
    direct = np.sqrt(direct) if are_squares(lengths, positions) else direct
    direct = direct.clip(TINY, _FARTHEST * np.median(direct) or 1)
    steps = direct * _DETOUR ** np.minimum.outer(level.flatness, level.flatness)
    tails, totals = entry_rows(couplings), couplings.sum(axis=1)
    is_strong = couplings.data > _WEAK * totals[tails]
    edges = tails[is_strong], couplings.indices[is_strong]
    steps[edges] = direct[edges]
    squared = np.square(_shortest_paths(steps))

    shares = level.affinities.masses / level.affinities.masses.sum()
    squared -= shares @ squared
    squared -= (squared @ shares)[:, None]
    roots = np.sqrt(shares)[:, None]
    variances, vectors = np.linalg.eigh(-roots * squared * roots.T)
    places = (vectors / roots * np.sqrt(variances.clip(0)))[:, : -n_components - 1 : -1]
    start = np.zeros((len(level), n_components))
    start[:, : places.shape[1]] = places * _START_SIZE / (np.sqrt(max(variances[-1], 0)) or 1)
    return start


def are_squares(lengths: Array, positions: Array) -> bool:
    """Whether these distances, among all of some points, are those of a squared metric.

    "sqeuclidean" and "correlation" are, and a table or a function may be.
    """
    direct = _table(lengths, positions)
    return bool(np.mean(_shortest_paths(direct) < 0.9 * direct) > _SHORT_CUTS)


def diffused(affinities: Affinities, values: Array) -> Array:
    """Each kernel's row of values, averaged far over the graph."""
    degrees, change = affinities.couplings.sum(axis=1)[:, None], np.zeros_like(values)
    for _ in range(_DIFFUSION_STEPS):
        to_mean = (affinities.couplings @ values - degrees * values) / degrees.clip(TINY)
        change = _MOMENTUM * change + to_mean
        values = values + change
    return values


def _table(lengths: Array, positions: Array) -> Array:
    """The symmetric table of distances, in units of the longest."""
    table = np.zeros(lengths.shape)
    np.put_along_axis(table, positions, lengths.clip(0, 1e150), axis=1)
    return np.asarray((table + table.T) / (2 * table.max() or 1))


def _shortest_paths(steps: Array) -> Array:
    graph = csgraph.csgraph_from_dense(steps, null_value=np.inf)
    return np.asarray(csgraph.floyd_warshall(graph, directed=False))
