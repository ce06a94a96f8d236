"""What a reference of cells adds to its map: each kernel's share of each label."""

from dataclasses import replace

import numpy as np

from .._basis import Basis
from .._core.arrays import Array, csr_from_rows, dense, shortened
from .._core.runner import Runner
from .._maps import KernelMap
from .._search import make_index, query_all

# Each kernel gets this fraction of a vote, spread over all the classes. So a kernel with few cells
# is less sure of its label.
_DOUBT = 0.05
_SHARPENING_STEPS = 3  # more steps gain no accuracy, and begin to follow single cells


def with_single_centers(model: KernelMap) -> KernelMap:
    """The map with its centres in float32. They are most of a saved reference's size."""
    centers = model.basis.centers
    centers = replace(centers, stored=centers.stored.astype(np.float32))
    return replace(model, basis=replace(model.basis, centers=centers))


def label_shares(basis: Basis, points: Array, codes: Array, n_classes: int, run: Runner) -> Array:
    """Each kernel's share of each class. A cell with a negative code has no vote.

    They start as the shares among the cells under the kernel. Blending blurs those, to the cost of
    small classes, so a few steps of least squares sharpen them again.
    """
    voters = np.flatnonzero(codes >= 0)
    under = basis.matrix(points, voters, run)[:, ~basis.is_slope]
    votes = dense(under.T @ csr_from_rows(np.ones(len(voters)), codes[voters], n_classes))
    # Each kernel also gets a faint vote from its nearest labelled cell, in case no such cell lies
    # under it.
    index = make_index(basis.centers.locate(points[voters]), None, run)
    nearest = query_all(index, basis.centers.points, 1, run)[1][:, 0]
    votes[np.arange(basis.n_kernels), codes[voters[nearest]]] += _DOUBT
    totals, overlaps = votes.sum(axis=1, keepdims=True), under.T @ under
    shares = votes / totals
    for _ in range(_SHARPENING_STEPS):
        unexplained = votes - overlaps @ shares - _DOUBT * shares
        shares = (shares + unexplained / totals).clip(0)
        shares /= shares.sum(axis=1, keepdims=True)
    return shortened((totals * shares + _DOUBT / n_classes) / (totals + _DOUBT))
