"""What t-SNE among the kernels needs of a graph: the kernels' couplings and masses."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, entry_rows, squared_norms, with_narrow_indices
from .._core.runner import Runner
from .merging import merged_matrix
from .sums import Features, Sums

# A coupling is dropped if it is under this share of the total at both of its ends. That halves the
# cost of the attraction, and changes no measure of the picture.
_NEGLIGIBLE = 0.003


@dataclass(frozen=True)
class Affinities:
    """A graph, as t-SNE among the kernels sees it. The affinities of separate graphs add up."""

    couplings: Matrix  # ZWZᵀ without its diagonal: P, before it is scaled to sum to one
    masses: Array  # Z1, the number of rows that each kernel stands for

    @classmethod
    def of(cls, Z: Matrix, weights: Matrix, run: Runner) -> "Affinities":
        sums = Sums.of(Features.of(Z), weights, None, run)
        return cls(_off_diagonal(sums.mass - sums.laplacian), np.asarray(Z.sum(axis=0)))

    @classmethod
    def of_rows(cls, weights: Matrix) -> "Affinities":
        """The rows themselves, as kernels of one row each."""
        couplings = _off_diagonal(weights) if weights.diagonal().any() else weights
        return cls(couplings, np.ones(weights.shape[0]))

    def __add__(self, other: "Affinities") -> "Affinities":
        return Affinities(self.couplings + other.couplings, self.masses + other.masses)

    def __mul__(self, factor: float) -> "Affinities":
        return Affinities(self.couplings * factor, self.masses * factor)

    def strain(self, places: Array) -> float:
        """The squared lengths of the couplings between these places, for each row."""
        steps = places[entry_rows(self.couplings)] - places[self.couplings.indices]
        return float(self.couplings.data @ squared_norms(steps) / self.masses.sum())

    def __len__(self) -> int:
        return len(self.masses)

    def among(self, kernels: Array) -> "Affinities":
        if len(kernels) == len(self):
            return self
        return Affinities(self.couplings[kernels][:, kernels], self.masses[kernels])

    def merged(self, groups: Array) -> "Affinities":
        couplings = _off_diagonal(merged_matrix(self.couplings, groups))
        return Affinities(couplings, np.bincount(groups, self.masses))

    def without_negligible(self) -> "Affinities":
        couplings, totals = self.couplings, self.couplings.sum(axis=1)
        smaller = np.minimum(totals[entry_rows(couplings)], totals[couplings.indices])
        return Affinities(_kept(couplings, couplings.data >= _NEGLIGIBLE * smaller), self.masses)


def _off_diagonal(matrix: Matrix) -> Matrix:
    """The matrix without its diagonal, and without any entry that rounding has made negative."""
    matrix = with_narrow_indices(sparse.csr_array(matrix))
    matrix.sum_duplicates()
    return _kept(matrix, (matrix.indices != entry_rows(matrix)) & (matrix.data > 0))


def _kept(matrix: Matrix, is_kept: Array) -> Matrix:
    indptr = np.concatenate([[0], np.cumsum(is_kept)])[matrix.indptr].astype(matrix.indptr.dtype)
    return sparse.csr_array((matrix.data[is_kept], matrix.indices[is_kept], indptr), matrix.shape)
