"""Reading an AnnData's expression block by block, be it dense, sparse or backed by a file."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, entry_rows, row_blocks
from .._inputs.rows import is_dask, read_matrix

_BLOCK_VALUES = 2**21  # the values in a block if it were dense; fewer save memory, more save calls
_LARGEST_LOGARITHM = 60.0  # a larger value is no logarithm, and would overflow
FIRST_CELLS = 64  # this many cells tell whether all the cells have one total
_FEWEST_TOTALS = 8  # the totals of fewer cells than this could agree by chance
# Totals that differ by under this share count as one. Rare genes are often dropped after the cells
# are normalised.
_SAME_TOTAL = 0.02


def require_anndata(given: Any, name: str) -> None:
    if not all(hasattr(type(given), part) for part in ("obs", "var", "obsm")):
        raise TypeError(f"{name} must be an AnnData; got a {type(given).__name__}.")
    if not given.n_obs:
        raise ValueError(f"{name} has no cells.")


def blocks_of(X: Any, genes: Array | None = None) -> Iterator[tuple[slice, Matrix]]:
    """Yield blocks of cells as arrays in memory, with only these ``genes``."""
    if is_dask(X):  # each of its chunks is computed once
        bounds = np.cumsum([0, *X.chunks[0]]).tolist()
        for start, stop in pairwise(dict.fromkeys(bounds)):
            for cells, block in blocks_of(X[start:stop].compute(), genes):
                yield slice(start + cells.start, start + cells.stop), block
        return
    if getattr(X, "format", None) == "csc" and not sparse.issparse(X):
        # A file that is stored by genes would be read whole for every block of cells.
        if genes is None:
            X = X.to_memory()
        else:
            X, genes = X[:, np.sort(genes)], genes.argsort().argsort()
    X = X.tocsr() if sparse.issparse(X) else X
    for cells in row_blocks(X.shape[0], max(_BLOCK_VALUES // X.shape[1], 256)):
        block = read_matrix(X[cells])
        yield cells, block if genes is None else block[:, genes]


def first_cells(X: Any) -> Matrix:
    first = X[:FIRST_CELLS]
    return read_matrix(first.compute() if is_dask(first) else first)


def totals_of(block: Matrix) -> Array:
    """Each cell's total, with the natural logarithm undone."""
    if not sparse.issparse(block):
        return np.asarray(np.expm1(block.clip(0, _LARGEST_LOGARITHM), dtype=float).sum(axis=1))
    values = np.expm1(block.data.clip(0, _LARGEST_LOGARITHM), dtype=float)
    return np.bincount(entry_rows(block), values, block.shape[0])


def common_total(block: Matrix) -> float | None:
    """The total that these cells of all genes were normalised to, if they have one."""
    return one_total(totals_of(block), _SAME_TOTAL)


def one_total(totals: Array, tolerance: float) -> float | None:
    """The median of these totals, if most are within this share of it."""
    totals = totals[totals > 0]
    if len(totals) < _FEWEST_TOTALS:
        return None
    low, middle, high = np.quantile(totals, [0.25, 0.5, 0.75])
    return float(middle) if high - low < tolerance * middle else None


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
    """Running statistics of blocks of cells, for each gene and for all the values."""

    sums: Array
    squares: Array
    n_cells: int = 0
    n_nonzero: int = 0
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
        self.n_nonzero += int(np.count_nonzero(values))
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
    def has_negatives(self) -> bool:
        return self.least < -1e-3 * self.largest

    @property
    def is_centered(self) -> bool:
        """Whether most genes' means are just 0, as after scaling or a regression."""
        varies = self.deviations > 0
        is_zero = np.abs(self.means[varies]) < 1e-3 * self.deviations[varies]
        return bool(is_zero.sum() > len(is_zero) / 2)

    @property
    def has_unit_variance(self) -> bool:
        """Whether many genes' deviations are just 1, as after scaling. Clipping lowers the rest."""
        deviations = self.deviations[self.deviations > 0]
        return bool(np.sum(np.abs(deviations - 1) < 1e-3) > max(len(deviations) / 5, 2))
