"""Scaling, choosing and judging the coordinates of an embedding."""

import numpy as np

from .._core.arrays import Array, Matrix
from .._core.runner import Runner
from .._search import make_index
from .iteration import SHIFT

_SMOOTHING_STEPS = 3
_INDEPENDENCE_ROWS = 2000
_INDEPENDENCE_NEIGHBORS = 10
_INDEPENDENT_SHARE = 0.5  # of a column's variance that the columns before it leave unexplained


def signs(Y: Array) -> Array:
    """For each column, the sign of its entry of largest magnitude."""
    return np.where(Y.max(axis=0) >= -Y.min(axis=0), 1.0, -1.0)


def output_factors(Y: Array, degrees: Array) -> Array:
    """The factors that give each column unit degree-weighted mean square and its sign."""
    Y = np.asfortranarray(Y)  # tall and narrow, so it is far quicker to reduce by columns
    peaks = np.abs(Y).max(axis=0)
    peaks[peaks == 0] = 1
    sizes = peaks * np.sqrt(degrees @ np.square(Y / peaks) / degrees.sum())
    return np.asarray(signs(Y) / np.where(sizes > 0, sizes, 1))


def residuals(Y: Array, weights: Matrix, run: Runner) -> Array:
    """For each column, the share of its Rayleigh quotient that a little smoothing removes.

    Steps of a lazy random walk leave an eigenvector's quotient as it is, and take from any
    other vector the roughness that the basis forced on it.
    """
    degrees = weights.sum(axis=1)

    def fall(column: Array) -> float:
        y, quotients = np.ascontiguousarray(column), []
        for _ in range(_SMOOTHING_STEPS + 1):
            weighted = degrees * y
            pull = weighted - weights @ y
            quotients.append(y @ pull / max(y @ weighted, 1e-290))
            y = y - pull / (2 * degrees)
        return float(np.clip((quotients[0] - quotients[-1]) / max(quotients[0], SHIFT), 0, 1))

    columns = list(Y.T)
    return np.array(list(run.map(fall, columns) if len(Y) > 2**16 else map(fall, columns)))


def independent_columns(Y: Array, count: int) -> Array:
    """The first ``count`` columns of which none is a function of those before it.

    A column is predicted from its values at each row's nearest neighbours in the columns
    already taken. If none is left that escapes this, the least predictable is taken.
    """
    spread = Y.std(axis=0)
    Y = (Y - Y.mean(axis=0)) / np.where(spread > 0, spread, 1)
    Y = Y[:: len(Y) // _INDEPENDENCE_ROWS + 1]
    k = min(_INDEPENDENCE_NEIGHBORS + 1, len(Y))
    taken = [0]
    while len(taken) < count:
        neighbors = make_index(Y[:, taken]).query(Y[:, taken], k)[1][:, 1:]
        unexplained = np.square(Y - Y[neighbors].mean(axis=1)).mean(axis=0)
        unexplained[taken] = -1
        new = unexplained > _INDEPENDENT_SHARE
        taken.append(int(new.argmax() if new.any() else unexplained.argmax()))
    return np.sort(taken)
