"""Reading an AnnData's expression block by block, be it dense, sparse or backed by a file."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, row_blocks
from .rows import is_dask, read_matrix

_BLOCK_VALUES = 2**21  # were a block dense. Fewer save memory, and more save calls


def require_anndata(given: Any, name: str) -> None:
    if not all(hasattr(type(given), part) for part in ("obs", "var", "obsm")):
        raise TypeError(f"{name} must be an AnnData; got a {type(given).__name__}.")
    if not given.n_obs:
        raise ValueError(f"{name} has no cells.")


def blocks_of(X: Any, genes: Array | None = None) -> Iterator[tuple[slice, Matrix]]:
    """Some cells at a time, as arrays in memory, and in these columns alone."""
    X = X.tocsr() if sparse.issparse(X) else X
    for cells in row_blocks(X.shape[0], max(_BLOCK_VALUES // X.shape[1], 256)):
        block = X[cells]
        block = read_matrix(block.compute() if is_dask(block) else block)
        yield cells, block if genes is None else block[:, genes]


def refuse_repeated(names: Any, needed: Array, whose: str) -> None:
    """``names`` is a pandas index, of which only those that are ``needed`` must be unique."""
    repeated = names[names.duplicated(keep=False) & needed].unique()
    if len(repeated):
        raise ValueError(
            f"Genes are matched by name, but {len(repeated)} names are repeated in the {whose}, "
            f"such as {repeated[0]!r}. Keep one of each, or call var_names_make_unique()."
        )


@dataclass
class Summary:
    """What the cells that it has been shown are like, gene by gene."""

    sums: Array
    squares: Array
    n_cells: int = 0
    least: float = 0.0
    largest: float = 0.0
    is_integer: bool = True

    @classmethod
    def of_genes(cls, n_genes: int) -> "Summary":
        return cls(np.zeros(n_genes), np.zeros(n_genes))

    def add(self, block: Matrix) -> None:
        values = block.data if sparse.issparse(block) else block
        if sparse.issparse(block):
            self.sums += np.bincount(block.indices, values, len(self.sums))
            self.squares += np.bincount(
                block.indices, np.square(values, dtype=float), len(self.sums)
            )
        else:
            self.sums += values.sum(axis=0, dtype=float)
            self.squares += np.einsum("ij,ij->j", values, values, dtype=float)
        self.n_cells += block.shape[0]
        self.least = min(self.least, float(values.min(initial=0)))
        self.largest = max(self.largest, float(values.max(initial=0)))
        self.is_integer = self.is_integer and bool((np.abs(values - np.rint(values)) < 1e-3).all())

    @property
    def means(self) -> Array:
        return self.sums / self.n_cells

    @property
    def deviations(self) -> Array:
        variances = (self.squares - self.sums * self.means).clip(0) / max(self.n_cells - 1, 1)
        return np.asarray(np.sqrt(variances))

    @property
    def has_unit_variance(self) -> bool:
        """Whether many genes' deviations are just 1, as after scaling. Clipping lowers the rest."""
        deviations = self.deviations[self.deviations > 0]
        return bool(np.sum(np.abs(deviations - 1) < 1e-3) > max(len(deviations) / 5, 2))
