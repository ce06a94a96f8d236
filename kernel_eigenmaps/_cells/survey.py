"""All that is needed of a reference's matrix of expression in general, from one reading of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array, Matrix, dense
from .blocks import FIRST_CELLS, Summary, blocks_of

_SAMPLE_VALUES = 2**25  # a PCA is found from this many values; more would hardly change it
_FORM_VALUES = 2**22  # this many values are enough to tell what form a matrix is in


@dataclass(frozen=True)
class Survey:
    """In all the genes."""

    summary: Summary
    peaks: Array  # each gene's largest value
    first: Array  # the first few cells
    few: Array  # a few cells from all over

    @classmethod
    def of(cls, X: Any, visit: Callable[[slice, Matrix], None] | None = None) -> "Survey":
        """``visit`` is shown each block too."""
        summary, peaks = Summary.of_genes(X.shape[1]), np.full(X.shape[1], -np.inf)
        step, first, few = X.shape[0] * X.shape[1] // _FORM_VALUES + 1, [], []
        for cells, block in blocks_of(X):
            if visit is not None:
                visit(cells, block)
            with np.errstate(invalid="ignore"):  # only the genes that are used must be finite
                summary.add(block)
            peaks = np.fmax(peaks, dense(block.max(axis=0)).ravel())
            first.append(dense(block[: max(FIRST_CELLS - cells.start, 0)]).copy())
            few.append(every(step, cells, block))
        return cls(summary, peaks, np.vstack(first), np.vstack(few))


def every(step: int, cells: slice, block: Matrix) -> Array:
    """Those of a block's ``cells`` whose numbers are multiples of the step."""
    return dense(block[-cells.start % step :: step]).astype(np.float32)


def sample_step(n_cells: int, n_genes: int) -> int:
    return n_cells * n_genes // _SAMPLE_VALUES + 1


def few_of(sample: Array) -> Array:
    return sample[:: sample.size // _FORM_VALUES + 1]
