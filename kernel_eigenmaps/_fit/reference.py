"""What a reference of cells adds to its map: the kernels' labels, and a novelty for new cells."""

from dataclasses import replace

import numpy as np

from .._basis import Basis
from .._core.arrays import TINY, Array, csr_from_rows, dense, shortened
from .._core.runner import Runner
from .._maps import KernelMap
from .._search import make_index, query_all

_DOUBT = 0.05  # of one vote. With it, a kernel that few cells agree on is the less sure
_SHARPENING_STEPS = 3  # more gain no accuracy, and begin to follow single cells


def with_single_centers(model: KernelMap) -> KernelMap:
    """The centres are most of a saved reference, and float32 moves them by nothing that shows."""
    centers = model.basis.centers.astype(np.float32)
    return replace(model, basis=replace(model.basis, centers=centers))


def shrinkage(points: Array, gene_variances: Array) -> Array:
    """How much shorter each principal component is for a new cell than for those that it fits.

    A PCA follows its own cells' noise, and not that of new ones. This is the factor of Lee, Zou and
    Wright (2010), for noise that has the genes' mean variance.
    """
    aspect = len(gene_variances) / len(points)
    noise_edge = (1 + np.sqrt(aspect)) ** 2  # the greatest variance that noise alone would show
    seen = np.maximum(points.var(axis=0) / max(gene_variances.mean(), TINY), noise_edge)
    middle = (seen + 1 - aspect) / 2
    true = middle + np.sqrt(np.maximum(middle**2 - seen, 0))
    return np.asarray((true - 1) / (true + aspect - 1))


def with_novelty_of_new_cells(
    model: KernelMap, points: Array, shrunk: Array, run: Runner
) -> KernelMap:
    """New cells are like the ``shrunk`` points, nearer to the centres. The radius follows."""
    basis = model.basis
    own = query_all(basis.index, basis.locate(points), 1, run)[1][:, 0]
    squared, kernels = query_all(basis.index, basis.locate(shrunk), min(2, basis.n_kernels), run)
    to_another = np.where(kernels[:, 0] == own, squared[:, -1], squared[:, 0])
    radius = float(np.quantile(np.sqrt(to_another + basis.subspace.squared_heights(shrunk)), 0.99))
    return replace(model, novelty_radius=radius) if 0 < radius < model.novelty_radius else model


def label_shares(basis: Basis, points: Array, codes: Array, n_classes: int, run: Runner) -> Array:
    """Each kernel's share of each class. A cell with a negative code has no vote.

    They start as the shares among the cells under the kernel. Blending blurs those, to the cost of
    small classes, so a few steps of least squares sharpen them again.
    """
    voters = np.flatnonzero(codes >= 0)
    under = basis.matrix(points, voters, run)[:, ~basis.is_slope]
    votes = dense(under.T @ csr_from_rows(np.ones(len(voters)), codes[voters], n_classes))
    # A kernel with no voter under it leans to its nearest one.
    index = make_index(basis.locate(points[voters]), None, run)
    nearest = query_all(index, basis.working_centers, 1, run)[1][:, 0]
    votes[np.arange(basis.n_kernels), codes[voters[nearest]]] += _DOUBT
    totals, overlaps = votes.sum(axis=1, keepdims=True), under.T @ under
    shares = votes / totals
    for _ in range(_SHARPENING_STEPS):
        unexplained = votes - overlaps @ shares - _DOUBT * shares
        shares = (shares + unexplained / totals).clip(0)
        shares /= shares.sum(axis=1, keepdims=True)
    return shortened((totals * shares + _DOUBT / n_classes) / (totals + _DOUBT))
