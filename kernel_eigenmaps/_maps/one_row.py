"""The usual kernel map for a single row, in a third of the NumPy calls that a block takes.

For one row the time goes to the calls, not to the arithmetic. Whatever is unusual about a row is
left to the general path, which is also this one's reference.
"""

import numpy as np
from scipy import sparse

from .._basis import Basis
from .._core.arrays import Array, squared_norms
from .._solve import Readout

_SPARE = 3  # kernels beyond those needed, in case rounding has misordered the last few
_TRUSTED = 2000 * 2.0**-23  # a squared distance this long, against |u|², is ranked in float32
_NEAR = 100  # |u|², against the largest |c|²
_USUAL_SIZES = 1e-100, 1e100  # of a row's largest entry


class OneRowMap:
    def __init__(self, basis: Basis, readout: Readout) -> None:
        self._basis, self._intercept = basis, readout.intercept
        self._blocks = readout.coefficients.reshape(basis.n_kernels, basis.local_dim + 1, -1)
        self._scoring = np.ascontiguousarray(-2 * basis.anchors.T, np.float32)
        lengths = squared_norms(basis.anchors)
        self._lengths, self._reach = lengths.astype(np.float32), _NEAR * float(lengths.max())

    @staticmethod
    def suits(basis: Basis, readout: Readout) -> bool:
        return (
            basis.metric is None
            and not sparse.issparse(basis.centers)
            and basis.normalize
            and basis.frames is None
            and basis.n_active + 1 + _SPARE < basis.n_kernels
            and readout.divisor is None
        )

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Array | None:
        """The image of x, (D,) to (d,); or None if x is far, not finite, or hard to place."""
        if not _USUAL_SIZES[0] < float(np.abs(x).max()) < _USUAL_SIZES[1]:
            return None
        basis, m, point = self._basis, self._basis.n_active, self._in_chart(x)
        length = point @ point
        if not length < self._reach:
            return None
        scores = point.astype(np.float32) @ self._scoring
        scores += self._lengths
        listed = scores.argpartition(m + _SPARE)[: m + _SPARE + 1]
        offsets = point - basis.anchors.take(listed, axis=0)
        squared = np.vecdot(offsets, offsets)
        order = squared.argsort()
        if squared[order[-1]] < _TRUSTED * length:
            return None

        squared, active = squared[order], order[:m]
        weights = np.exp((squared[0] - squared[:m]) / basis.width)
        weights *= np.expm1((squared[:m] - squared[m]) / basis.width)  # the sign cancels below
        total = weights.sum()
        if total > -1e-290:
            return None
        blocks = self._blocks.take(listed[active], axis=0)
        values = blocks[:, -1]
        if basis.local_dim:
            values = values + (offsets[active, None] @ blocks[:, :-1])[:, 0]
        return np.asarray(weights @ values / total + self._intercept)

    def _in_chart(self, x: Array) -> Array:
        chart, space = self._basis.chart, self._basis.chart.space
        row = x.astype(np.float64)
        if space.cosine:
            row /= np.sqrt(row @ row)
        row -= space.origin
        row /= space.scale
        row = row if space.n_dims == len(row) else row[space.varying]
        return chart.project(row, chart.is_single(x)).astype(np.float64, copy=False)
