"""The approximate inverse x(y) = Σ_k q(k|y) (c_k + F_kᵀ B_k (y - b_k))."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import CACHE_VALUES, Array, Matrix, clipped_mean, gather, like
from .._core.lazy import cached_property
from .._core.runner import Runner, shared_blocks
from .._core.space import FAR, Space
from .._search import make_index, query_all
from .centers import DenseCenters
from .frames import neighborhoods
from .gaussian import Activation, Basis
from .subspace import Subspace, subspace_points

# The inverse's slopes are regressed on about this many rows for each kernel. Each further row costs
# a search.
_ROWS_PER_KERNEL = 4
# The ridge on those slopes, as a share of a neighbourhood's spread in the embedding.
_DAMPING = 1e-3


@dataclass(frozen=True)
class Inverse:
    """The map back from y to x. Its weights q are normalised Gaussians on b_k = G(c_k)."""

    images: Array  # (K, d)
    two_sigma_squared: float
    slopes: Array  # (K, r, d), B_k

    @classmethod
    def fit(
        cls,
        basis: Basis,
        last_step: Callable[[Activation], Array],
        X: Matrix,
        rows: Array,
        run: Runner,
    ) -> "Inverse":
        """Regress each kernel's local coordinates on the embedding, over nearby ``rows`` of X."""
        images = images_of(basis, last_step, basis.centers.points, run)
        squared = query_all(make_index(images), images, min(2, len(images)), run)[0]
        two_sigma_squared = max(clipped_mean(squared[:, -1]) / 2, _least_square(images))
        slopes = np.zeros((basis.n_kernels, 0, images.shape[1]))
        if basis.local_dim:
            rows = rows[:: len(rows) // (_ROWS_PER_KERNEL * basis.n_kernels + 2000) + 1]
            # The centres join the sample, so that a small one still reaches every kernel.
            sample = subspace_points(X, rows, basis.subspace, run)
            Y = np.vstack([images, images_of(basis, last_step, sample, run)])
            parts = [basis.centers.points, sample]
            points = (
                sparse.vstack(parts, format="csr") if sparse.issparse(sample) else np.vstack(parts)
            )
            slopes = _slopes(basis, points, Y, run)
        return cls(images, two_sigma_squared, slopes)

    @cached_property
    def _posterior(self) -> Basis:
        n_kernels, d = self.images.shape
        plane = Subspace(Space(False, np.zeros(d), 1.0, np.ones(d, bool)))
        n_active = min(max(d + 1, 3), n_kernels)
        return Basis(DenseCenters(plane, self.images), self.two_sigma_squared, 0, n_active, True)

    def block_rows(self, basis: Basis) -> int:
        widest = max(basis.subspace.n_dims, self.images.shape[1])
        per_row = self._posterior.n_active * (basis.local_dim + 1) * widest
        fitting = 16 * CACHE_VALUES // max(per_row, basis.subspace.space.n_features)
        return max(min(fitting, self._posterior.block_rows), 1)

    def __call__(
        self, basis: Basis, Y: Matrix, offsets_for: Callable[[Array, Array], Array] | None
    ) -> Array:
        """``offsets_for`` stands in for B_k where a map inverts its own slopes."""
        active, offsets = self._posterior.activate(Y), None
        steps = active.points[:, None] - self.images[active.kernels]
        if offsets_for is not None:
            offsets = offsets_for(active.kernels, steps)
        elif basis.local_dim:
            offsets = np.einsum("nmrd,nmd->nmr", self.slopes[active.kernels], steps)
            if basis.frames is not None:
                offsets = np.einsum("nmr,nmrp->nmp", offsets, basis.frames[active.kernels])
        return basis.centers.mixed_in_input_space(active.kernels, active.posterior, offsets)


def images_of(
    basis: Basis, last_step: Callable[[Activation], Array], points: Matrix, run: Runner
) -> Array:
    """G at points of the subspace."""
    centers = basis.centers.points
    parts = run.map(
        lambda block: last_step(basis.activate_at(like(points[block], centers))),
        shared_blocks(points.shape[0], basis.block_rows),
    )
    return np.vstack(parts).clip(-FAR, FAR)


def _least_square(images: Array) -> float:
    """A squared length that is as good as zero in this embedding."""
    return 1e-12 * (float(np.square(images - np.median(images, axis=0)).mean()) or 1.0)


def _slopes(basis: Basis, points: Matrix, Y: Array, run: Runner) -> Array:
    """The slopes B_k. The first K ``points`` are the centres, and Y holds every point's image."""
    d, least = Y.shape[1], _least_square(Y)
    near = neighborhoods(basis, points, 2 * d + 8, run)

    def regress(block: slice) -> Array:
        local = gather(points, near[block]) - basis.centers.points[block, None]
        if basis.frames is not None:
            local = local @ basis.frames[block].transpose(0, 2, 1)
        steps = Y[near[block]] - Y[block, None]
        gram = steps.transpose(0, 2, 1) @ steps
        gram += np.eye(d) * (_DAMPING * np.trace(gram, axis1=1, axis2=2) + least)[:, None, None]
        return np.linalg.solve(gram, steps.transpose(0, 2, 1) @ local).transpose(0, 2, 1)

    size = 4 * CACHE_VALUES // (near.shape[1] * max(points.shape[1], d))
    return run.fill(regress, (basis.n_kernels, basis.local_dim, d), size, np.float64)
