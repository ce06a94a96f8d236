"""Data split for the held-out protocol, with the exact eigenmaps that results are judged by."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from sklearn.datasets import load_digits, make_swiss_roll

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

    @classmethod
    def shuffled(cls, X: Array, cache: Path | None = None, **per_row: Array) -> "Problem":
        order = np.random.default_rng(0).permutation(len(X))
        return cls(
            X[order], len(X) * 4 // 5, cache=cache, **{k: v[order] for k, v in per_row.items()}
        )

    @property
    def train(self) -> Array:
        return self.X[: self.n_train]

    @property
    def test(self) -> Array:
        return self.X[self.n_train :]

    def held_out_error(self, images: Array) -> float:
        """How far the images of the test rows are from the exact eigenmap of all rows."""
        return embedding_error(images, self._refit[self.n_train :])

    def error_of(self, model: Any) -> float:
        return self.held_out_error(model.fit(self.train).transform(self.test))

    def distortion_ratio(self, embedding: Array) -> float:
        graph, least = self._training_graph
        return distortion(embedding, graph) / least

    @cached_property
    def _refit(self) -> Array:
        return np.asarray(self._cached(_exact_eigenmap)(self.X))

    @cached_property
    def _training_graph(self) -> tuple[Any, float]:
        graph, least = self._cached(_exact_graph)(self.train)
        return graph, least

    def _cached(self, function: Callable[[Array], Any]) -> Any:
        """Exact search on many wide rows takes minutes, so its result is kept on disk."""
        slow = self.X.shape[1] > 3 and len(self.X) > 20_000
        return joblib.Memory(self.cache if slow else None, verbose=0).cache(function)


def _exact_eigenmap(X: Array) -> Array:
    return LaplacianEigenmap(neighbor_search="exact").fit_transform(X)


def _exact_graph(X: Array) -> tuple[Any, float]:
    graph = neighbor_graph(X, neighbor_search="exact")
    return graph, distortion(LaplacianEigenmap().fit_transform(X, graph=graph), graph)


def digits() -> Problem:
    X, y = load_digits(return_X_y=True)
    return Problem.shuffled(X, labels=y)


def roll(n_rows: int) -> Problem:
    X, parameter = make_swiss_roll(n_rows, noise=0.05, random_state=0)
    return Problem.shuffled(X, parameter=parameter)


def mammoth() -> Problem:
    return Problem.shuffled(data.mammoth())


def fashion(output: Path, quick: bool = False) -> Problem:
    X, y = data.fashion_mnist()
    if quick:
        return Problem(X[:3500], 3000, y[:3500])
    return Problem(X, 60_000, y, cache=output / "cache")
