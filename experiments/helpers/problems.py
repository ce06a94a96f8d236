"""Data split for the held-out protocol, with the exact eigenmaps that results are judged by."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr
from sklearn.datasets import load_digits, make_swiss_roll
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from kernel_eigenmaps import LaplacianEigenmap, neighbor_graph
from kernel_eigenmaps.metrics import distortion, embedding_error

from . import data
from .data import Array


@dataclass(frozen=True)
class Problem:
    X: Array
    n_train: int
    labels: Array | None = None
    parameter: Array | None = None  # the position along a roll
    cache: Path | None = None
    metric: str = "euclidean"  # only the pictures heed it
    neighbor_search: str = "exact"  # of the graphs that results are judged by
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    @classmethod
    def shuffled(cls, X: Array, cache: Path | None = None, **per_row: Any) -> "Problem":
        order = np.random.default_rng(0).permutation(len(X))
        return cls(
            X[order], len(X) * 4 // 5, cache=cache, **{k: v[order] for k, v in per_row.items()}
        )

    @classmethod
    def connected(cls, X: Array, labels: Array) -> "Problem":
        """The distinct rows, cut down until the graphs of all and of the training rows are whole.

        Otherwise the first coordinates of every method would only tell the components apart.
        """
        distinct = np.sort(np.unique(X, axis=0, return_index=True)[1])
        problem = cls.shuffled(X[distinct], labels=labels[distinct])
        while True:
            kept = _in_largest_component(problem.X)
            kept[: problem.n_train] &= _in_largest_component(problem.train)
            if kept.all():
                return problem
            assert problem.labels is not None
            problem = cls(problem.X[kept], int(kept[: problem.n_train].sum()), problem.labels[kept])

    @property
    def train(self) -> Array:
        return self.X[: self.n_train]

    @property
    def test(self) -> Array:
        return self.X[self.n_train :]

    def held_out_error(self, images: Array) -> float:
        """How far the images of the test rows are from the exact eigenmap of all rows."""
        return embedding_error(images, self._exact(len(self.X), images.shape[1])[self.n_train :])

    def error_of(self, model: Any) -> float:
        return self.held_out_error(model.fit(self.train).transform(self.test))

    def distortion_ratio(self, embedding: Array) -> float:
        graph, exact = self._graph(self.n_train), self._exact(self.n_train, embedding.shape[1])
        return distortion(embedding, graph) / distortion(exact, graph)

    def accuracy(self, embedding: Array, images: Array) -> float:
        """Of a vote among each test row's 15 nearest training rows in the embedding."""
        assert self.labels is not None
        known, unseen = np.split(self.labels, [self.n_train])
        vote = KNeighborsClassifier(15).fit(embedding, known)
        return float(vote.score(images, unseen[: len(images)]))

    def neighbors_kept(self, embedding: Array, images: Array) -> float:
        """The share of a test row's 15 nearest training rows that are so in the embedding too."""
        if "neighbors" not in self._known:
            self._known["neighbors"] = _nearest(self.train, self.test, self.metric, 15)
        return _share_of(self._known["neighbors"], _nearest(embedding, images, "euclidean", 15))

    def fitted_neighbors_kept(self, embedding: Array) -> float:
        """As `neighbors_kept`, for the first training rows. The nearest of each is itself."""
        if "fitted" not in self._known:
            self._known["fitted"] = _nearest(self.train, self.train, self.metric, 16)[:, 1:]
        return _share_of(self._known["fitted"], _nearest(embedding, embedding, "euclidean", 16))

    def distance_correlation(self, embedding: Array) -> float:
        """The rank correlation of random pairs' distances, in the data and in the embedding."""
        rows = np.random.default_rng(0).permutation(self.n_train)[:1000]
        true = pairwise_distances(self.train[rows], metric=self.metric)
        return float(spearmanr(true[np.triu_indices(len(rows), 1)], pdist(embedding[rows]))[0])

    def _graph(self, n_rows: int) -> Any:
        """Exact search on many wide rows takes minutes, so its result is kept on disk."""
        if n_rows not in self._known:
            slow = self.X.shape[1] > 3 and len(self.X) > 20_000
            search = joblib.Memory(self.cache if slow else None, verbose=0).cache(_graph_of)
            self._known[n_rows] = search(self.X[:n_rows], self.neighbor_search)
        return self._known[n_rows]

    def _exact(self, n_rows: int, n_components: int) -> Array:
        if (n_rows, n_components) not in self._known:
            self._known[n_rows, n_components] = exact_eigenmap(self._graph(n_rows), n_components)
        return np.asarray(self._known[n_rows, n_components])


def _nearest(rows: Array, queries: Array, metric: str, count: int) -> Array:
    """For the first 2,000 queries, which give a share to two digits."""
    search = NearestNeighbors(n_neighbors=count, metric=metric).fit(rows)
    return np.asarray(search.kneighbors(queries[:2000], return_distance=False))


def _share_of(true: Array, seen: Array) -> float:
    return float((true[:, :, None] == seen[:, None]).any(axis=2).mean())


def exact_eigenmap(graph: Any, n_components: int) -> Array:
    model = LaplacianEigenmap(n_components, on_disconnected="keep")
    return model.fit_transform(np.zeros((graph.shape[0], 1)), graph=graph)


def _graph_of(X: Array, neighbor_search: str) -> Any:
    return neighbor_graph(X, neighbor_search=neighbor_search, random_state=1)


def _in_largest_component(X: Array) -> Array:
    graph = neighbor_graph(X, neighbor_search="exact", on_disconnected="keep")
    labels = connected_components(graph)[1]
    return np.asarray(labels == np.bincount(labels).argmax())


def digits() -> Problem:
    X, y = load_digits(return_X_y=True)
    return Problem.shuffled(X, labels=y)


def roll(n_rows: int) -> Problem:
    X, parameter = make_swiss_roll(n_rows, noise=0.05, random_state=0)
    return Problem.shuffled(X, parameter=parameter)


def mammoth() -> Problem:
    return Problem.shuffled(data.mammoth())


def brown() -> Problem:
    X, genres = data.brown_paragraphs()
    order = np.random.default_rng(0).permutation(len(genres))
    return Problem(sparse.csr_matrix(X[order]), len(order) * 4 // 5, genres[order], metric="cosine")


def fashion(output: Path, quick: bool = False) -> Problem:
    X, y = data.fashion_mnist()
    if quick:
        return Problem(X[:3500], 3000, y[:3500])
    return Problem(X, 60_000, y, cache=output / "cache")


def shifted(n_train: int) -> Problem:
    """An exact search of so many rows would take hours, so the approximate one judges them."""
    return Problem(data.shifted_fashion(n_train + 20_000), n_train, neighbor_search="auto")


TABLES: dict[str, Callable[[], Problem]] = {
    "paul15": lambda: Problem.connected(*data.paul15()),
    "satellite": lambda: Problem.connected(*data.table("Satellite", "classes")),
    "letter": lambda: Problem.connected(*data.table("LetterRecognition", "lettr")),
    "shuttle": lambda: Problem.connected(*data.table("Shuttle", "Class")),
}
