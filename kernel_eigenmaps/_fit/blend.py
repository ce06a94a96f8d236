"""Choosing how the kernels blend, by trying each way on rows held out.

Noisy data of many dimensions wants a wide blend, which averages the noise away. Data in tight
groups wants a narrow one, which keeps each group's points out of the gaps between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._basis import Basis, NearestCenters
from .._core.arrays import TINY, Array, Matrix, squared_norms
from .._search import group_means
from .tuning import Blend

_SPREAD_ROWS = 4096  # the edges of about this many rows tell whether the groups are tight
# A vertex with under this share of the median degree is a loose one. Its faint edges may lead
# anywhere, so they are left out of that test.
_HANGING = 1e-3
_NEGLIGIBLE = 0.01  # an error below this many standard deviations of the embedding counts as none


def blended(basis: Basis, blend: Blend) -> Basis:
    n_active = min(blend.n_active, basis.n_active)
    return basis.with_blend(n_active, blend.widening * basis.two_sigma_squared)


def best_blend(blends: Sequence[Blend], error: Callable[[Blend], float]) -> Blend:
    """The first of the blends whose error is within its margin of the least."""
    errors = np.array([error(blend) for blend in blends])
    margins = np.array([blend.margin for blend in blends])
    return blends[int(np.argmax(errors <= margins * errors.min()))]


def choose_blend(basis: Basis, blends: Sequence[Blend], error: Callable[[Basis], float]) -> Basis:
    """The basis with the `best_blend`."""
    return blended(basis, best_blend(blends, lambda blend: error(blended(basis, blend))))


def lies_in_tight_groups(targets: Array, weights: Matrix, share: float) -> bool:
    """Whether most edges are very short in the embedding, beside a few long ones between groups."""
    rows = slice(None, None, len(targets) // _SPREAD_ROWS + 1)
    edges, own = weights[rows], targets[rows]
    pulls = edges @ squared_norms(targets) - 2 * np.einsum("ij,ij->i", own, edges @ targets)
    degrees = edges.sum(axis=1)
    spreads = np.maximum(pulls / degrees + squared_norms(own), 0)
    spreads = spreads[degrees > _HANGING * np.median(degrees)]
    return bool(np.median(spreads) < share**2 * spreads.mean())


def typical_miss(misses: Array) -> float:
    """The geometric mean of the rows' errors. A few rows in the wrong cluster hardly move it."""
    return float(np.exp(np.log(np.sqrt(np.square(misses).mean(axis=1)) + _NEGLIGIBLE).mean()))


@dataclass(frozen=True)
class TrialOfMeans:
    """A quick stand-in for the regression: each kernel takes the mean of the rows nearest to it."""

    means: Array  # (K, d + 1), with a last column of 1 for the kernels that have rows
    nearest: NearestCenters  # of the held-out rows
    wanted: Array  # the coordinates that the held-out rows should get

    @classmethod
    def of(
        cls, basis: Basis, nearest: NearestCenters, held_out: Array, targets: Array
    ) -> "TrialOfMeans":
        owners = nearest.kernels[:, 0].astype(np.intp)
        # The held-out rows form a further group, so that no kernel's mean has seen them.
        owners[held_out] = basis.n_kernels
        means, counts = group_means(targets, owners, basis.n_kernels + 1)
        return cls(np.column_stack([means, counts > 0])[:-1], nearest[held_out], targets[held_out])

    def mean_error(self, basis: Basis) -> float:
        predicted = self._predicted(basis)
        # Blending means shrinks each coordinate, which the real fit will undo.
        sizes = np.square(predicted).sum(axis=0).clip(TINY)
        predicted *= (predicted * self.wanted).sum(axis=0) / sizes
        return float(np.linalg.norm(predicted - self.wanted, axis=1).mean())

    def typical_error(self, basis: Basis) -> float:
        """The geometric mean error. It heeds the many small errors inside tight groups."""
        errors = np.linalg.norm(self._predicted(basis) - self.wanted, axis=1)
        return float(np.exp(np.log(errors + TINY).mean()))

    def _predicted(self, basis: Basis) -> Array:
        blend = self.nearest.evaluate(basis) @ self.means
        return np.asarray(blend[:, :-1] / np.maximum(blend[:, -1:], TINY))
