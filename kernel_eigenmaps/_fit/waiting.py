"""The rows that a stream holds in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Matrix, sparse_rows, take_rows, with_narrow_indices


@dataclass(frozen=True)
class Waiting:
    """Batches that no graph holds yet. Adding one takes constant time, and changes no other."""

    n_rows: int = 0
    n_values: int = 0
    _chain: tuple[Any, ...] = ()  # the last batch, and the chain of those before it

    def with_batch(self, X: Matrix) -> "Waiting":
        """The batch is copied, for its caller may fill the same array with the next one."""
        return Waiting(self.n_rows + X.shape[0], self.n_values + X.size, (X.copy(), self._chain))

    def stacked(self) -> Matrix:
        batches, chain = [], self._chain
        while chain:
            batch, chain = chain
            batches.append(batch)
        return _stacked(batches[::-1])


@dataclass(frozen=True)
class Sample:
    """A random sample of the rows that have stopped waiting, in the order of their arrival."""

    X: Matrix
    rate: float = 1.0  # the share of those rows that it holds

    def with_rows(self, X: Matrix, rng: np.random.Generator) -> "Sample":
        return Sample(_stacked([self.X, _drawn(X, round(self.rate * X.shape[0]), rng)]), self.rate)

    def at_most(self, n_rows: int, rng: np.random.Generator) -> "Sample":
        return Sample(_drawn(self.X, n_rows, rng), self.rate * min(n_rows / self.X.shape[0], 1))


def _drawn(X: Matrix, count: int, rng: np.random.Generator) -> Matrix:
    if count >= X.shape[0]:
        return X
    return take_rows(X, np.sort(rng.choice(X.shape[0], count, replace=False)))


def _stacked(batches: list[Matrix]) -> Matrix:
    if len(batches) == 1:
        return batches[0]
    if any(map(sparse.issparse, batches)):
        return with_narrow_indices(sparse.vstack(list(map(sparse_rows, batches)), format="csr"))
    return np.concatenate(batches)
