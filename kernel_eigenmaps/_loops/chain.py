"""The loops from a row to its image in one call, for a call costs more than one row's work."""

from dataclasses import dataclass

import numpy as np

from .array_types import Array
from .kernels import kernel_weights, weighted_offsets, working_rows
from .settling import bounded_steps, settle
from .tree import Tree


@dataclass(frozen=True)
class Chain:
    """Maps one row, for normalised kernels that have either no slopes or one for each feature."""

    space: tuple[Array, Array, float, bool, float]  # as `working_rows` takes it
    directions: Array | None
    tree: Tree  # of the centres
    centers: Array
    n_active: int
    two_sigma_squared: float
    coefficients: Array
    intercept: Array
    reach: float  # if it is not zero, the coefficients are places, and the row settles among them
    slopes: tuple[Array, Array, float] | None  # of those places, as `bounded_steps` takes them

    def image(self, row: Array) -> Array | None:
        """The image of a (1, D) float array, in its dtype. None if the row is not finite."""
        if not np.isfinite(row).all():
            return None
        point = working_rows(row, *self.space)
        point = point if self.directions is None else np.einsum("ij,jk", point, self.directions)
        squared, kernels = self.tree.query(point, self.n_active + 1)
        weights = kernel_weights(squared, self.n_active, self.two_sigma_squared, None)[0]
        if self.reach:
            answers = self.coefficients[kernels[:, :-1]]
            if self.slopes is not None:
                answers += bounded_steps(kernels[:, :-1], point, *self.slopes)
            image = settle(answers, weights, self.reach)
        else:
            image = self._blend(point, kernels[:, :-1], weights)
        largest = np.finfo(row.dtype).max
        return np.asarray((image + self.intercept).clip(-largest, largest), row.dtype)

    def _blend(self, point: Array, kernels: Array, weights: Array) -> Array:
        blocks = self.coefficients.reshape(len(self.centers), -1, len(self.intercept))
        z = weighted_offsets(point, self.centers, kernels, weights)[..., -blocks.shape[1] :]
        return np.asarray(np.einsum("nmr,nmrd->nd", z, blocks[kernels]))
