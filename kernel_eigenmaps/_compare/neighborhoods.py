"""Measures that favour no method: whether new rows keep their neighbours, and their classes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from .._core.arrays import Array, Matrix, csr_from_rows
from .._core.metric import Metric
from .._core.rows import Rows
from .._core.runner import Runner
from .._inputs.labels import MISSING
from .._search import make_index, query_all

_NEIGHBORS = 15  # this many training rows make up a neighbourhood, or vote on a class
_MEASURED_ROWS = 2000  # enough held-out rows for two digits, and few enough for an exact search


@dataclass(frozen=True)
class TrueNeighbors:
    """The training rows that are nearest to the first few held-out rows, in the data itself."""

    is_neighbor: Matrix  # (held-out rows, training rows)
    count: int  # the neighbours of each row, unless a sparse table knows of fewer

    @classmethod
    def of(cls, train: Matrix, test: Matrix, metric: Metric, run: Runner) -> "TrueNeighbors":
        test, n_train = test[:_MEASURED_ROWS], train.shape[0]
        if metric.name == "affinity":
            train, test, metric = _as_distances(train), _as_distances(test), Metric("precomputed")
        rows, count = Rows.of(train, metric, run, merge=False), min(_NEIGHBORS, n_train // 2)
        index = make_index(rows.points, rows.space.metric, run)
        squared, found = query_all(index, rows.space.apply(test), count, run)
        return cls(csr_from_rows(np.isfinite(squared).astype(float), found, n_train), count)

    def share_kept(self, embedding: Array, images: Array) -> float:
        """The share of these neighbours that are also among the nearest in the embedding."""
        search = NearestNeighbors(n_neighbors=self.count).fit(embedding)
        in_embedding = search.kneighbors_graph(images[: self.is_neighbor.shape[0]])
        n_true = self.is_neighbor.sum()
        return float(self.is_neighbor.multiply(in_embedding).sum() / n_true) if n_true else np.nan


def _as_distances(similarities: Matrix) -> Matrix:
    """Distances in the opposite order of the similarities. A zero still means no edge."""
    table = sparse.csr_array(similarities, dtype=np.float64, copy=True)
    table.data = table.data.clip(0)
    table.eliminate_zeros()
    table.data = 1 + np.log(table.data.max(initial=1)) - np.log(table.data)
    return table


def vote_accuracy(embedding: Array, images: Array, classes: Array) -> float:
    """The share of held-out rows whose class wins. ``classes`` lists the training rows first."""
    known, unseen = np.split(classes, [len(embedding)])
    votes, counts = known != MISSING, unseen != MISSING
    if not votes.any() or not counts.any():
        return np.nan
    voters = KNeighborsClassifier(min(_NEIGHBORS, votes.sum())).fit(embedding[votes], known[votes])
    return float(voters.score(images[counts], unseen[counts]))
