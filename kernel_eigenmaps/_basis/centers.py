"""The kernels' centres, with a class for each form in which they are kept.

    DenseCenters       a table in the input's own units
    ProjectedCenters   coordinates along the leading principal directions of wide data
    SparseCenters      a sparse table, for data that is mostly zero
    MetricCenters      training rows, under a metric other than the Euclidean and the cosine
    NumberedCenters    the numbers of training rows, where X is a table of distances

Each form knows how to locate a row beside its centres, how to find the nearest of them, and how
to take them back to the input's space. `centers_from` chooses the form.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._core.arrays import (
    FEW_COLUMNS,
    Array,
    Matrix,
    dense,
    doubles,
    gather,
    sparse_rows,
    squared_distances,
    values_per_row,
)
from .._core.errors import require_memory
from .._core.lazy import cached_property
from .._core.metric import BOOLEAN_NAMES
from .._core.space import FAR
from .._search import Index, MetricIndex, TreeIndex, make_index
from .subspace import Subspace


@dataclass(frozen=True)
class Centers(ABC):
    """What all the forms share. Unless a form says otherwise, distances are Euclidean."""

    subspace: Subspace
    stored: Matrix  # a row for each centre, as it is saved

    def __len__(self) -> int:
        return int(self.stored.shape[0])

    def first(self, count: int) -> Self:
        return replace(self, stored=self.stored[:count])

    @cached_property
    def points(self) -> Matrix:
        """The centres in the coordinates that `locate` gives to a row."""
        return self.stored

    @abstractmethod
    def locate(self, X: Matrix, single: bool = False) -> Matrix:
        """A block of input rows as points that can be measured against the centres.

        ``single`` allows float32, which only a projection makes use of.
        """

    @cached_property
    def index(self) -> Index:
        """An exact search among the centres."""
        return make_index(self.points)

    def squared_distances(self, points: Matrix) -> Array:
        """The squared distance from each located point to every centre, (n, K)."""
        if self.subspace.n_dims <= FEW_COLUMNS:
            return np.asarray(cdist(points, self.points, "sqeuclidean"))
        return squared_distances(points, self.points)

    def tree_index(self) -> TreeIndex | None:
        """A Euclidean k-d tree of the centres, for mapping one row; None if the form has none."""
        return None

    @property
    def values_per_row(self) -> int:
        """About how many numbers a located row holds."""
        return values_per_row(self.stored)

    def in_input_space(self) -> Array:
        """The centres as rows of X, in a dense array of shape (K, D)."""
        shape = len(self), self.subspace.space.n_features
        what = "centers_, a dense array of {:,} kernels in {:,} features,".format(*shape)
        require_memory(24 * shape[0] * shape[1], what, "Lower n_kernels, or do without it.")
        return self._lifted()

    def mixed_in_input_space(self, kernels: Array, shares: Array, offsets: Array | None) -> Array:
        """For each row of ``kernels``, the mean of those centres under ``shares``, as a row of X.

        Each centre is first moved by its entry of ``offsets``, which has shape (n, m, p).
        """
        points = gather(self.points, kernels)
        points = points if offsets is None else points + offsets
        with np.errstate(over="ignore"):
            return self.subspace.lift(np.einsum("nm,nmp->np", shares, points))

    def _lifted(self) -> Array:
        return self.subspace.lift(dense(self.points))


class _TableOfCoordinates(Centers):
    """The two forms whose points are a dense array of Euclidean coordinates."""

    def locate(self, X: Matrix, single: bool = False) -> Array:
        return self.subspace.apply(X, single)

    def tree_index(self) -> TreeIndex:
        return self.index if isinstance(self.index, TreeIndex) else TreeIndex(self.points)


class DenseCenters(_TableOfCoordinates):
    """Stored in the input's units, on the columns that vary.

    That keeps a centre which the user gave, or which is a training row, exact to the last bit.
    """

    @cached_property
    def points(self) -> Array:
        space = self.subspace.space
        return doubles((self.stored - space.origin[space.varying]) / space.scale).clip(-FAR, FAR)

    def _lifted(self) -> Array:
        rows = super()._lifted()
        rows[:, self.subspace.space.varying] = self.stored
        return rows


class ProjectedCenters(_TableOfCoordinates):
    """Stored as float32 coordinates along the subspace's principal directions."""

    @cached_property
    def points(self) -> Array:
        return doubles(self.stored)

    @cached_property
    def index(self) -> Index:
        return make_index(self.points, turned=True)


class SparseCenters(Centers):
    """Stored as a CSR array of working coordinates."""

    @cached_property
    def points(self) -> Matrix:
        return self.stored.astype(np.float64)

    def locate(self, X: Matrix, single: bool = False) -> Matrix:
        return self.subspace.space.apply(sparse_rows(X))


class MetricCenters(Centers):
    """Stored as the metric's own points, which may be dense, sparse or boolean."""

    def locate(self, X: Matrix, single: bool = False) -> Matrix:
        return self.subspace.space.apply(X)

    @cached_property
    def index(self) -> Index:
        return make_index(self.points, self.subspace.space.metric)

    def squared_distances(self, points: Matrix) -> Array:
        assert isinstance(self.index, MetricIndex)
        return np.square(self.index.table(points))

    def mixed_in_input_space(self, kernels: Array, shares: Array, offsets: Array | None) -> Array:
        """The centre with the largest share. A mean of rows need not lie between them here."""
        best = kernels[np.arange(len(kernels)), shares.argmax(axis=1)]
        return gather(self.points, best).astype(np.float64) * self.subspace.space.scale

    def _lifted(self) -> Array:
        space = self.subspace.space
        if space.scale != 1:
            return np.asarray(dense(self.stored) * space.scale)
        is_boolean = space.input_metric.name in BOOLEAN_NAMES
        return np.array(dense(self.stored), bool if is_boolean else None)


class NumberedCenters(MetricCenters):
    """Stored as one column of training rows' numbers. A row of X holds its distances from those."""

    @property
    def values_per_row(self) -> int:
        return self.subspace.space.n_features

    def in_input_space(self) -> Array:
        """The numbers of the centres' training rows, of shape (K,)."""
        return np.array(self.stored[:, 0])


def centers_from(subspace: Subspace, stored: Matrix) -> Centers:
    """The form of centres that were just placed, or were read from a file."""
    metric = subspace.space.metric
    if metric is not None:
        return (NumberedCenters if metric.is_pairwise else MetricCenters)(subspace, stored)
    if sparse.issparse(stored):
        return SparseCenters(subspace, stored)
    return (DenseCenters if subspace.directions is None else ProjectedCenters)(subspace, stored)
