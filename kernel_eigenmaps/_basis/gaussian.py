"""Evaluating z(x) and its derivative."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import (
    CACHE_VALUES,
    Array,
    Matrix,
    SparseRows,
    csr_from_rows,
    dense,
    doubles,
    gather,
)
from .._core.lazy import cached_property
from .._core.metric import Metric
from .._core.runner import Runner, shared_blocks
from .._loops import loops
from .centers import Centers
from .subspace import Subspace


@dataclass(frozen=True)
class BasisOptions:
    """The parameters of a basis, as the user gave them."""

    n_kernels: int | str = "auto"
    centers: Array | None = None
    n_refine: int = 5
    bandwidth: float | str = "auto"
    local_dim: int | str = "auto"
    n_active: int | str | None = "auto"
    normalize_kernels: bool = True

    @property
    def has_all_active(self) -> bool:
        return self.n_active is None or (self.n_active == "auto" and not self.normalize_kernels)


class Activation(NamedTuple):
    """The kernels that are active at each of n points."""

    points: Matrix  # (n, p) in the subspace
    kernels: Array  # (n, m)
    posterior: Array  # (n, m), p_k
    cutoff: Array | None = None  # (n,) the nearest kernel that is not active
    cutoff_value: Array | None = None  # (n,) that kernel's Gaussian, scaled as the posterior is


@dataclass(frozen=True)
class Basis:
    """z_k(x) = p_k(x) [F_k (x - c_k); 1], with x - c_k in working units."""

    centers: Centers
    two_sigma_squared: float  # 2σ², in working units
    local_dim: int  # r
    n_active: int  # m; if it equals K, every kernel is active
    normalize: bool
    frames: Array | None = None  # (K, r, p); None if r is 0 or p

    @property
    def n_kernels(self) -> int:
        return len(self.centers)

    @property
    def subspace(self) -> Subspace:
        return self.centers.subspace

    @property
    def metric(self) -> Metric | None:
        return self.subspace.space.metric

    @property
    def is_pairwise(self) -> bool:
        """Whether X holds distances, so that a centre is only the number of a training row."""
        return self.metric is not None and self.metric.is_pairwise

    @property
    def size(self) -> int:
        return self.n_kernels * (self.local_dim + 1)

    @property
    def is_sparse(self) -> bool:
        """Whether z(x) is sparse, because only the nearest kernels are active at a point."""
        return self.n_active < self.n_kernels

    @property
    def bandwidth(self) -> float:
        return float(np.sqrt(self.two_sigma_squared / 2) * self.subspace.space.length_unit)

    @property
    def is_slope(self) -> Array:
        """(J,) true for the entries of z that carry a local coordinate."""
        return np.arange(self.size) % (self.local_dim + 1) < self.local_dim

    @property
    def constant(self) -> Array | None:
        """The v with vᵀz(x) = 1, where the kernels sum to one."""
        return 1.0 - self.is_slope if self.normalize else None

    @cached_property
    def block_rows(self) -> int:
        per_row = self.n_active * (self.subspace.n_dims + 1 if self.local_dim else 1)
        fitting = 16 * CACHE_VALUES // max(per_row, self.centers.values_per_row)
        return max(min(self.centers.index.block_rows, fitting), 1)

    def with_blend(self, n_active: int, two_sigma_squared: float) -> "Basis":
        return replace(self, n_active=n_active, two_sigma_squared=two_sigma_squared)

    def activate(self, X: Matrix, single: bool = False) -> Activation:
        heights = None if self.normalize else self.subspace.squared_heights(X)
        return self.activate_at(self.centers.locate(X, single), heights)

    def activate_at(self, points: Matrix, heights: Array | None = None) -> Activation:
        """The active kernels at points that are already located in the subspace.

        ``heights`` are their squared distances from it, which only unnormalised kernels feel.
        """
        if self.is_sparse:
            return self.weigh(points, *self.centers.index.query(points, self.n_active + 1), heights)
        squared = self.centers.squared_distances(points)
        kernels = np.broadcast_to(np.arange(self.n_kernels, dtype=np.int32), squared.shape)
        return self.weigh(points, squared, kernels, heights)

    def weigh(
        self, points: Matrix, squared: Array, kernels: Array, heights: Array | None = None
    ) -> Activation:
        """The activation, given each point's squared distances from some ``kernels``.

        Those are either all the kernels, or more than m of the nearest, in ascending order.
        """
        if not self.normalize:
            heights = np.zeros(len(squared)) if heights is None else doubles(heights)
        posterior, cutoff_value = loops.kernel_weights(
            doubles(squared), self.n_active, self.two_sigma_squared, heights
        )
        if not self.is_sparse:
            return Activation(points, kernels, posterior)
        active = np.ascontiguousarray(kernels[:, : self.n_active], np.int32)
        return Activation(points, active, posterior, kernels[:, self.n_active], cutoff_value)

    def evaluate(self, X: Matrix) -> Matrix:
        """z(x) by rows for a block: `SparseRows`, or dense when every kernel is active."""
        return self.expand(self.activate(X, self.subspace.is_single(X)))

    def expand(self, active: Activation) -> Matrix:
        values, columns = active.posterior, active.kernels
        if self.local_dim:
            values = self._local_coordinates(active, values).reshape(len(values), -1)
            if self.is_sparse:
                columns = self._columns.take(columns, axis=0).reshape(len(values), -1)
        return SparseRows(values, columns) if self.is_sparse else values

    def matrix(self, X: Matrix, rows: Array, run: Runner) -> Matrix:
        """z(x) for the given rows of X, as one CSR array."""
        shape = len(rows), self.n_active * (self.local_dim + 1)
        values, columns = np.empty(shape), np.empty(shape, np.int32)

        def write(block: slice) -> None:
            Z = self.evaluate(X[rows[block]])
            values[block], columns[block] = Z if self.is_sparse else (Z, np.arange(self.size))

        run.each(write, shared_blocks(len(rows), self.block_rows))
        return csr_from_rows(values, columns, self.size)

    def differentiate(self, X: Matrix, active: Activation, blocks: Array) -> tuple[Array, Array]:
        """Values (n, d) and gradients by x (n, d, D) of z(x) times fixed coefficients.

        ``blocks`` holds the coefficients of each row's ``active`` kernels, (n, m, r + 1, d).
        """
        r, space = self.local_dim, self.subspace.space
        homogeneous = self._local_coordinates(active, np.ones_like(active.posterior))
        local = np.einsum("nmr,nmrd->nmd", homogeneous, blocks)
        values = np.einsum("nm,nmd->nd", active.posterior, local)

        # Each weight is g_k - g_{m+1}, so its gradient has a term for the kernel and one for the
        # cutoff. If the weights are normalised, a kernel's value counts only by how far it is from
        # the blend.
        centers = gather(self.centers.points, active.kernels)
        pulls = active.posterior[:, :, None] * (centers - dense(active.points)[:, None])
        if active.cutoff is not None and active.cutoff_value is not None:
            beyond = centers - gather(self.centers.points, active.cutoff)[:, None]
            pulls += active.cutoff_value[:, None, None] * beyond
        relative = local - values[:, None] if self.normalize else local
        gradients = np.einsum("nmd,nmp->ndp", relative, pulls) * 2 / self.two_sigma_squared

        slopes = active.posterior[:, :, None, None] * blocks[:, :, :r]
        if self.frames is not None:
            gradients += np.einsum("nmrd,nmrp->ndp", slopes, self.frames[active.kernels])
        elif r:
            gradients += slopes.sum(axis=1).transpose(0, 2, 1)

        full = np.zeros((*values.shape, space.n_features))
        full[:, :, space.varying] = self.subspace.unproject(gradients)
        if not self.normalize:
            departures = dense(space.departures(X))[:, None]
            full[:, :, ~space.varying] = (
                values[:, :, None] * departures * -2 / self.two_sigma_squared
            )
        return values, space.pull_back(full, X)

    @cached_property
    def _columns(self) -> Array:
        return np.arange(self.size, dtype=np.int32).reshape(self.n_kernels, -1)

    def _local_coordinates(self, active: Activation, weights: Array) -> Array:
        """[F_k (x - c_k); 1] for each active kernel, times its weight, (n, m, r + 1)."""
        if self.local_dim == 0:
            return weights[:, :, None]
        points = doubles(active.points)
        offsets = loops.weighted_offsets(points, self.centers.points, active.kernels, weights)
        if self.frames is None:
            return offsets
        local = [
            np.einsum("nmp,nmp->nm", offsets[:, :, :-1], self.frames[active.kernels, axis])
            for axis in range(self.local_dim)
        ]
        return np.dstack([*local, offsets[:, :, -1]])
