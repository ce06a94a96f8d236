"""A reference of cells: from genes to its principal components, and from there to its picture."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._basis import Activation
from .._core.arrays import Array, Matrix, SparseRows, squared_norms
from .._core.lazy import cached_property
from .._maps import KernelMap, images_under
from .alarm import Alarm


@dataclass(frozen=True)
class GeneScaling:
    """What scanpy's ``pp.scale`` did to each gene: (x - shift) / scale, clipped."""

    shift: Array  # (G,)
    scale: Array  # (G,)
    low: float
    high: float

    @property
    def changes_nothing(self) -> bool:
        return not self.shift.any() and bool((self.scale == 1).all())

    def __call__(self, values: Array, genes: Array) -> Array:
        """``genes`` gives the gene of each value, or of each column."""
        scaled = values - self.shift[genes]
        scaled /= self.scale[genes]
        return np.asarray(scaled.clip(self.low, self.high, out=scaled))


@dataclass(frozen=True)
class CellTotals:
    """What the reference's cells sum to once the logarithm is undone."""

    shares: Array  # (G,) each gene's share of that sum
    least: float  # nearly every cell's sum over these genes lies between `least` and `most`
    most: float
    of_all_genes: float | None  # the total that the cells were normalised to, if it is known


@dataclass(frozen=True)
class GeneProjection:
    """From normalised expression to the reference's principal components."""

    scaling: GeneScaling
    components: Array  # (G, P)
    offset: Array  # (P,) what the PCA's centring subtracts from the components
    means: Array  # (G,) each gene's mean before scaling, which stands in if a query lacks the gene
    # The next fields describe the reference's values, so that a query in another form is noticed.
    largest: float
    has_negatives: bool
    is_integer: bool
    has_unit_variance: bool
    layer: str | None  # the layer that the PCA read; None if it read X
    totals: CellTotals | None  # None unless the values are logarithms

    def on(self, genes: Array, middle: Array) -> Callable[[Matrix], tuple[Array, Array]]:
        """The projection of cells that have only these of the genes, in this order.

        It gives their components, and their squared distances from ``middle`` as the PCA saw them.
        """
        everyone = np.arange(len(self.means))
        missing = np.setdiff1d(everyone, genes, assume_unique=True)
        components = self.components[genes].astype(np.float64)
        base = self.scaling(self.means[missing], missing) @ self.components[missing] - self.offset
        zeros, middle = self.scaling(np.zeros(len(genes)), genes), middle[genes]
        zeros_gaps = zeros - middle

        def project(X: Matrix) -> tuple[Array, Array]:
            if not sparse.issparse(X):
                scaled = self.scaling(X, genes)
                return scaled @ components + base, squared_norms(scaled - middle)
            changes = self.scaling(X.data, genes[X.indices]) - zeros[X.indices]
            changed = sparse.csr_array((changes, X.indices, X.indptr), X.shape)
            squared = squared_norms(changed) + 2 * (changed @ zeros_gaps) + zeros_gaps @ zeros_gaps
            return changed @ components + (zeros @ components + base), squared

        return project


@dataclass(frozen=True)
class LabelShares:
    name: str  # of the column in obs
    classes: list[Any]
    shares: Array  # (K, classes) each kernel's share of each class; a row sums to one
    dtype: str | None  # pandas' name for the classes' type, if they are not numbers or text
    is_ordered: bool


@dataclass(frozen=True)
class AlarmSettings:
    """What an `Alarm` needs beside the centres of the map."""

    shrinkage: Array  # (P,) how much shorter each component is for a new cell
    allowances: Array  # (K,) for the kernels that do not lie on outliers
    middle: Array | None  # (G,) the mean cell as the PCA saw it; None without a projection


@dataclass(frozen=True)
class Reference:
    projection: GeneProjection | None  # None if the cells bring their components
    components_key: str | None  # the components' key in obsm; None if we made them ourselves
    kernel_map: KernelMap  # it takes the leading components as its input
    key: str  # the key in obsm that the images are written to
    labels: list[LabelShares]
    alarm: AlarmSettings | None  # None for files before format 4, which use the map's own novelty

    def annotations(self, components: Array, squared_lengths: Array) -> list[Array]:
        """For a block of cells: the images, the novelty, and each label's class and confidence.

        ``squared_lengths`` are the cells' squared distances from the `middle`.
        """
        model = self.kernel_map
        points = components[:, : model.basis.subspace.space.n_features]
        active = model.basis.activate(points)
        found = [images_under(model.basis, model.coefficients, active)]
        if self._alarm is None:
            found.append(model.novelty(points))
        else:
            along = squared_norms(points - self._middle_point[: points.shape[1]])
            found.append(self._alarm(points, (squared_lengths - along).clip(0)))
        for label in self.labels:
            votes = posterior_of(active) @ label.shares
            found += [votes.argmax(axis=1), votes.max(axis=1).clip(0, 1)]
        return found

    @cached_property
    def middle(self) -> Array:
        if self.alarm is not None and self.alarm.middle is not None:
            return self.alarm.middle
        return np.zeros(0 if self.projection is None else len(self.projection.means))

    @cached_property
    def _middle_point(self) -> Array:
        if self.projection is None:
            return np.zeros(1)
        return np.asarray(self.middle @ self.projection.components - self.projection.offset)

    @cached_property
    def _alarm(self) -> Alarm | None:
        if self.alarm is None:
            return None
        centers, settings = self.kernel_map.usual_centers, self.alarm
        cosine = centers.subspace.space.cosine
        return Alarm(centers.in_input_space(), settings.shrinkage, settings.allowances, cosine)


def posterior_of(active: Activation) -> SparseRows:
    return SparseRows(active.posterior, np.ascontiguousarray(active.kernels, np.int32))
