"""One split of the data, and the measures of a method on it."""

import copy
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._api.laplacian_eigenmap import LaplacianEigenmap
from .._api.neighbor_graph import neighbor_graph
from .._core.arrays import Array, Matrix, dense
from .._core.errors import warn
from .._core.measures import distortion, embedding_error
from .._core.metric import Metric
from .._core.runner import Runner
from .._inputs.graphs import read_edges
from .contenders import Contender
from .neighborhoods import TrueNeighbors, vote_accuracy

_ROUNDING = 1e-12  # a floor on distortions, since the least is zero on a disconnected graph
_MEASURES = (
    "distortion_ratio",
    "held_out_error",
    "fit_seconds",
    "transform_seconds",
    "saved_megabytes",
    "neighbors_kept",
)


class _Exact(NamedTuple):
    least_distortion: float  # that of the training rows' exact eigenmap
    refit: Array  # the test rows in the exact eigenmap of all rows


@dataclass(frozen=True)
class Trial:
    """The split of the data, and what each method is measured against."""

    whole: Matrix
    train: Matrix
    test: Matrix
    shared: dict[str, Any]  # the parameters of the graph, ``random_state`` and ``n_jobs``
    weights: Matrix  # the one graph of the training rows on which every method is judged
    neighbors: TrueNeighbors
    classes: Array | None  # of the training rows, then of the test rows
    frames: list[Any] | None = None  # the training and test rows, as the user gave them
    _exact_by_width: dict[int, _Exact] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        data: Matrix,
        classes: Array | None,
        metric: Metric,
        order: Array,
        n_train: int,
        shared: dict[str, Any],
    ) -> "Trial":
        whole = data[order][:, order] if metric.is_pairwise else data[order]
        known = whole[:, :n_train] if metric.is_pairwise else whole
        train, test = known[:n_train], known[n_train:]
        weights = read_edges(neighbor_graph(train, **shared), n_train)
        neighbors = TrueNeighbors.of(train, test, metric, Runner(shared["n_jobs"]))
        ordered_classes = None if classes is None else classes[order]
        return cls(whole, train, test, shared, weights, neighbors, ordered_classes)

    def with_frame(self, X: Any, order: Array) -> "Trial":
        """If X is a frame, the methods get its rows as frames, for they may choose its columns."""
        if not hasattr(X, "columns"):
            return self
        parts = np.split(order, [self.train.shape[0]])
        return replace(self, frames=[X.take(at) if hasattr(X, "take") else X[at] for at in parts])

    def row_of(self, contender: Contender) -> dict[str, Any]:
        names = _MEASURES if self.classes is None else (*_MEASURES, "accuracy")
        row: dict[str, Any] = {"method": contender.name} | dict.fromkeys(names, np.nan)
        if contender.model is None:
            return row
        try:
            return row | self._measures_of(contender.model)
        except Exception as error:  # another library's estimator may raise anything
            if not contender.may_fail:
                raise
            warn(f"{contender.name} could not be fitted: {str(error) or type(error).__name__}")
            return row

    def _measures_of(self, model: Any) -> dict[str, float]:
        train, test = self.frames or (self.train, self.test)
        embedding, seconds = _coordinates(model.fit_transform, train)
        exact = self._exact(embedding.shape[1])
        measures = {
            "fit_seconds": seconds,
            "distortion_ratio": self._distortion(embedding) / exact.least_distortion,
            "saved_megabytes": _pickled_size(model) / 1e6,
        }
        if hasattr(model, "transform"):
            images, measures["transform_seconds"] = _coordinates(model.transform, test)
            measures["held_out_error"] = embedding_error(images, exact.refit)
            measures["neighbors_kept"] = self.neighbors.share_kept(embedding, images)
            if self.classes is not None:
                measures["accuracy"] = vote_accuracy(embedding, images, self.classes)
        return measures

    def _exact(self, n_components: int) -> _Exact:
        if n_components not in self._exact_by_width:
            model = LaplacianEigenmap(n_components, **self.shared)
            least = self._distortion(model.fit(self.train).embedding_.astype(np.float64))
            refit = model.fit(self.whole).embedding_[self.train.shape[0] :]
            self._exact_by_width[n_components] = _Exact(least, refit.astype(np.float64))
        return self._exact_by_width[n_components]

    def _distortion(self, embedding: Array) -> float:
        return max(distortion(embedding, self.weights), _ROUNDING)


def _coordinates(method: Callable[[Matrix], Any], rows: Matrix) -> tuple[Array, float]:
    """What the method gives for the rows, and its seconds. It gets a copy, which it may change."""
    given, started = copy.deepcopy(rows), time.perf_counter()
    output = method(given)
    seconds = time.perf_counter() - started
    coordinates = np.asarray(dense(output), dtype=np.float64)
    if coordinates.ndim != 2 or len(coordinates) != rows.shape[0]:
        raise ValueError(f"it gave shape {coordinates.shape} for {rows.shape[0]} rows.")
    if not np.isfinite(coordinates).all():
        raise ValueError("its coordinates are not all finite.")
    return coordinates, seconds


def _pickled_size(model: Any) -> float:
    try:
        return len(pickle.dumps(model, pickle.HIGHEST_PROTOCOL))
    except (pickle.PicklingError, AttributeError, TypeError):  # as with a lambda for the metric
        return np.nan
