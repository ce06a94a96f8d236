"""How far apart some points lie."""

import numpy as np

from .._core.arrays import Matrix, squared_norms
from .._core.runner import Runner
from .index import index_for, query_all

_NEIGHBOR = 8  # the rank of the neighbour whose distance is measured
_MEASURED = 256  # about this many of the points are measured
_LEAST = 1e-3  # the spacing is at least this share of the spread, even if most points coincide


def spacing_of(points: Matrix, run: Runner) -> float:
    """The usual distance across a few neighbouring points. It is never zero."""
    n_points = points.shape[0]
    count = min(_NEIGHBOR, n_points // 4 + 1, n_points - 1) + 1
    measured = points[:: n_points // _MEASURED + 1]
    squared = query_all(index_for(points, measured.shape[0], count, run), measured, count, run)[0][
        :, -1
    ]
    spread = squared_norms(measured[1:] - measured[:-1]).sum() / measured.shape[0]
    return float(np.sqrt(max(np.median(squared), _LEAST**2 * spread))) or 1.0
