"""A reference of cells: from genes to its principal components, and from there to its picture."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._basis import Activation
from .._core.arrays import Array, Matrix, SparseRows
from .kernel import KernelMap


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
class GeneProjection:
    """From normalised expression to the reference's principal components."""

    scaling: GeneScaling
    components: Array  # (G, P)
    offset: Array  # (P,) that the PCA's centring takes off
    means: Array  # (G,) of the normalised expression, which stand in for a missing gene
    # What that expression was like, by which to tell a query that is in another form:
    largest: float
    has_negatives: bool
    is_integer: bool
    has_unit_variance: bool
    layer: str | None  # that the PCA read, if not X

    def on(self, genes: Array) -> Callable[[Matrix], Array]:
        """The projection of cells that have only these of the genes, in this order."""
        everyone = np.arange(len(self.means))
        missing = np.setdiff1d(everyone, genes, assume_unique=True)
        components = self.components[genes].astype(np.float64)
        base = self.scaling(self.means[missing], missing) @ self.components[missing] - self.offset
        zeros = self.scaling(np.zeros(len(genes)), genes)

        def project(X: Matrix) -> Array:
            if not sparse.issparse(X):
                return np.asarray(self.scaling(X, genes) @ components + base)
            changes = self.scaling(X.data, genes[X.indices]) - zeros[X.indices]
            changed = sparse.csr_array((changes, X.indices, X.indptr), X.shape)
            return np.asarray(changed @ components + (zeros @ components + base))

        return project


@dataclass(frozen=True)
class LabelShares:
    name: str  # of the column in obs
    classes: list[Any]
    shares: Array  # (K, classes) each kernel's, which sum to one


@dataclass(frozen=True)
class Reference:
    projection: GeneProjection
    kernel_map: KernelMap  # of the leading components
    key: str  # of its images in obsm
    labels: list[LabelShares]

    def annotations(self, components: Array) -> list[Array]:
        """Of a block of cells: images, novelty, and for each label a class and its share."""
        model = self.kernel_map
        points = components[:, : model.basis.subspace.space.n_features]
        active = model.basis.activate(points)
        found = [model.coefficients(model.basis.expand(active)), model.novelty(points)]
        for label in self.labels:
            votes = posterior_of(active) @ label.shares
            found += [votes.argmax(axis=1), votes.max(axis=1).clip(0, 1)]
        return found


def posterior_of(active: Activation) -> SparseRows:
    return SparseRows(active.posterior, np.ascontiguousarray(active.kernels, np.int32))
