"""The last step of a map that draws a picture: from the kernels' shares to a place among them."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array, Matrix, doubles, shortened, squared_norms
from .._core.lazy import cached_property
from .._core.space import FAR
from .._loops import SETTLING_STEPS, loops

# The inverse is damped by this share of the median kernel's slope. It then stays near the centre of
# a kernel whose rows say little about where they lie.
_DAMPING = 0.3


@dataclass(frozen=True)
class Slopes:
    """Each kernel answers a point u with its place plus a step, which is L s / √(1 + |s|²).

    There s = B_k u - o_k. No step is longer than L, so that a strange row stays in the picture.
    """

    # B_k is kept to three digits, as the upper halves of float32, and per `unit` of length.
    halves: Array  # (K, d, p) uint16
    unit: float  # in working units
    origins: Array  # (K, d), o_k
    longest: float  # L, in the picture's units

    @cached_property
    def matrices(self) -> Array:
        """(K, d, p) float32, B_k."""
        values = (self.halves.astype(np.uint32, order="C") << 16).view(np.float32)
        return np.asarray((doubles(values) / self.unit).clip(-1e38, 1e38), np.float32)

    @staticmethod
    def halves_of(values: Array) -> Array:
        bits = values.clip(-1e38, 1e38).astype(np.float32).view(np.uint32)
        return np.asarray((bits + 0x8000) >> 16, np.uint16)

    def steps(self, kernels: Array, points: Array) -> Array:
        """(n, m, d), for the ``kernels`` (n, m) at the ``points`` (n, p)."""
        return loops.bounded_steps(
            kernels, doubles(points), self.matrices, doubles(self.origins), self.longest
        )

    def gradients(self, kernels: Array, points: Array, by_steps: Array) -> Array:
        """The derivative (n, d, p) by the points, given that by each step, (n, m, d, d)."""
        shares = self.steps(kernels, points) / self.longest
        bounding = np.eye(shares.shape[2]) - shares[..., :, None] * shares[..., None, :]
        bounding *= (
            self.longest * np.sqrt(1 - np.square(shares).sum(axis=2).clip(0, 1))[..., None, None]
        )
        return np.asarray((by_steps @ bounding @ self.matrices[kernels]).sum(axis=1))

    def offsets(self, kernels: Array, steps: Array) -> Array:
        """The shortest moves of a point, (n, m, p), that give about these steps, (n, m, d)."""
        shares = (steps / self.longest).clip(-FAR, FAR)
        bounded = shares / np.sqrt(1 + np.square(shares).sum(axis=2, keepdims=True))
        return np.asarray((bounded[:, :, None] @ self._pseudo_inverses[kernels])[:, :, 0])

    @cached_property
    def _pseudo_inverses(self) -> Array:
        matrices, d = doubles(self.matrices), self.matrices.shape[1]
        sizes = squared_norms(matrices.reshape(len(matrices), -1))
        damping = _DAMPING**2 * np.median(sizes[sizes > 0]) / d if sizes.any() else 1
        grams = matrices @ matrices.transpose(0, 2, 1) + damping * np.eye(d)
        return np.linalg.solve(grams, matrices)


@dataclass(frozen=True)
class Places:
    """Each kernel has a place, and a row settles among the answers of its active kernels.

    A plain blend would drop a row into the gap between two groups whenever its kernels lie in
    both. Settling discounts the answers that are much farther from the row than ``reach``.
    """

    matrix: Array  # (K, d), V
    reach: float  # s, in the picture's units
    slopes: Slopes | None = None  # without them, a kernel's answer is its place

    @property
    def n_components(self) -> int:
        return int(self.matrix.shape[1])

    def __getitem__(self, kernels: Array) -> "Places":
        slopes = self.slopes
        if slopes is not None:
            slopes = replace(slopes, halves=slopes.halves[kernels], origins=slopes.origins[kernels])
        return Places(self.matrix[kernels], self.reach, slopes)

    @property
    def table(self) -> Array:
        """(K, d, m): each kernel's place, and then any L o_k and L B_k. Such tables average."""
        if self.slopes is None:
            return self.matrix[:, :, None]
        slopes = np.dstack([self.slopes.origins, self.slopes.matrices])
        return np.dstack([self.matrix, self.slopes.longest * slopes])

    def with_table(self, table: Array, centers: Array) -> "Places":
        places = replace(self, matrix=shortened(table[:, :, 0]))
        if self.slopes is None:
            return places
        origins, matrices = (a / self.slopes.longest for a in (table[:, :, 1], table[:, :, 2:]))
        slopes = replace(self.slopes, halves=Slopes.halves_of(matrices * self.slopes.unit))
        # The rounding of B_k must not move a kernel's answer at its own centre.
        origins += ((slopes.matrices - matrices) @ centers[:, :, None])[:, :, 0]
        return replace(places, slopes=replace(slopes, origins=origins))

    def in_units(self, factor: float, shift: Array) -> "Places":
        slopes = self.slopes and replace(self.slopes, longest=self.slopes.longest * factor)
        return Places(self.matrix * factor + shift, self.reach * factor, slopes)

    def __call__(self, kernels: Array, shares: Array, points: Matrix) -> Array:
        return loops.settle(self._answers(kernels, points), shares, self.reach)

    def derivatives(self, kernels: Array, shares: Array, points: Matrix) -> tuple[Array, Array]:
        """The derivatives of each row's image by its shares (n, m, d), and answers (n, m, d, d)."""
        own, d = self._answers(kernels, points) / self.reach, self.n_components
        # The last axis holds the m shares, and then the m × d coordinates of the answers.
        n_rows, m = shares.shape
        weights, by_own_share = np.square(shares), 2 * shares
        derivatives, by_image = np.zeros((n_rows, d, m * (1 + d))), np.zeros_like(own)
        for _ in range(SETTLING_STEPS + 1):
            totals = weights.sum(axis=1)[:, None, None]
            offsets = (own - weights[:, None] @ own / totals).transpose(0, 2, 1)
            # A share or an answer changes its kernel's weight, and by way of the last image all.
            by_shares = offsets * by_own_share[:, None]
            by_answers = weights[:, None, :, None] * np.eye(d)[:, None]
            by_answers = by_answers - offsets[..., None] * by_image[:, None]
            direct = np.concatenate([by_shares, by_answers.reshape(n_rows, d, -1)], axis=2)
            derivatives = (direct + offsets @ by_image @ derivatives) / totals
            by_own_share = 1 / (1 + np.square(offsets).sum(axis=1))
            weights = shares * by_own_share
            by_image = 2 * (weights * by_own_share)[:, :, None] * offsets.transpose(0, 2, 1)
        by_shares = derivatives[:, :, :m].transpose(0, 2, 1) * self.reach
        return by_shares, derivatives[:, :, m:].reshape(n_rows, d, m, d).transpose(0, 2, 1, 3)

    def _answers(self, kernels: Array, points: Matrix) -> Array:
        answers = doubles(self.matrix).take(kernels, axis=0)
        if self.slopes is not None:
            answers += self.slopes.steps(kernels, points)
        return answers
