"""Finding what to draw in an array, a frame, an embedder, a clustering or a pipeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._core.arrays import Array, dense
from .._inputs.rows import column_names, read_finite


@dataclass(frozen=True)
class Model:
    """A fitted estimator, as the embedder within it and the steps around that."""

    before: list[Any]
    embedder: Any
    after: list[Any]  # those that transform its output further
    labels: Array | None  # of a clustering

    @classmethod
    def of(cls, model: Any) -> "Model":
        check_is_fitted(model)
        steps = _steps(model)
        embedders = [
            at for at, step in enumerate(steps) if {"embedding_", "eigenvalues_"} & set(dir(step))
        ]
        at = embedders[-1] if embedders else len(steps) - 1
        after = [
            s for s in steps[at + 1 :] if hasattr(s, "transform") and not hasattr(s, "predict")
        ]
        return cls(steps[:at], steps[at], after, getattr(_unwrapped(model)[-1], "labels_", None))

    def embedding(self) -> Any:
        if not hasattr(self.embedder, "embedding_"):
            raise ValueError("This model keeps no embedding_; pass model.transform(X) instead.")
        embedding = self.embedder.embedding_
        if self.after and hasattr(self.after[0], "feature_names_in_"):
            from pandas import DataFrame  # it was fitted on frames, and would warn of an array

            embedding = DataFrame(embedding, columns=self.after[0].feature_names_in_)
        return dense(_through(self.after, embedding))

    def inputs(self, X: Any) -> Any:
        """X as the embedder sees it."""
        return _through(self.before, X)


@dataclass(frozen=True)
class Coordinates:
    values: Array  # (n, d)
    names: list[str]  # for the axes
    columns: list[Any] | None  # the labels of a frame
    color: Any  # as asked for, with a column looked up, or a clustering's labels
    are_clusters: bool  # whether the colours are those labels
    output_names: list[Any]  # of the columns that a model's `transform` gives
    is_spectral: bool  # whether they are an eigenmap's, which are not meant to be seen all at once

    @classmethod
    def of(cls, Y: Any, color: Any = None, name: str = "Y", without: Any = None) -> "Coordinates":
        """A frame's columns that ``color`` and ``without`` name are no coordinates."""
        are_clusters, output_names, is_spectral = False, [], False
        if hasattr(Y, "fit"):
            model = Model.of(Y)
            are_clusters = color is None and model.labels is not None
            Y, color = model.embedding(), model.labels if color is None else color
            is_spectral = hasattr(model.embedder, "eigenvalues_")
            if not model.after and hasattr(model.embedder, "get_feature_names_out"):
                output_names = list(model.embedder.get_feature_names_out())
        columns = column_names(Y)
        if columns is not None:
            named = [label for label in (color, without) if isinstance(label, str)]
            kept = [c for c in columns if np.asarray(Y[c][:1]).dtype.kind in "biuf"]
            kept = [column for column in kept if column not in named]
            if isinstance(color, str) and color in columns:
                color = Y[color]
            if kept and kept != columns:
                Y, columns = Y.select(kept) if hasattr(type(Y), "select") else Y[kept], kept
        values = dense(read_finite(Y, name)).astype(np.float64)
        names = [f"coordinate {at + 1}" for at in range(values.shape[1])]
        if columns is not None and all(isinstance(column, str) for column in columns):
            names = columns
        return cls(values, names, columns, color, are_clusters, output_names, is_spectral)

    def positions(self, chosen: Sequence[Any]) -> list[int]:
        return positions_of(chosen, self.columns, self.values.shape[1], "coordinates")

    def pair(self, chosen: Sequence[Any]) -> list[int]:
        return pair_of(chosen, self.columns, self.values.shape[1], "coordinates")

    def two_or_three(self, chosen: Sequence[Any] | None) -> list[int]:
        width = self.values.shape[1]
        if chosen is None:
            return list(range(width if width <= 3 and not self.is_spectral else min(width, 2)))
        if np.ndim(chosen) != 1 or len(chosen) not in (2, 3):
            raise ValueError(f"coordinates must be two or three columns; got {chosen}.")
        return self.positions(chosen) if len(chosen) == 3 else self.pair(chosen)


def positions_of(chosen: Sequence[Any], names: Any, width: int, parameter: str) -> list[int]:
    """Columns given by position or by name, as positions."""
    names = [] if names is None else list(names)
    positions = []
    for column in chosen:
        if isinstance(column, str) and column in names:
            positions.append(names.index(column))
        elif isinstance(column, Integral) and 0 <= int(column) < width:
            positions.append(int(column))
        else:
            by_name = f", or names among {names[:10]}" if names else ""
            raise ValueError(
                f"{parameter} must be columns from 0 to {width - 1}{by_name}; got {chosen}."
            )
    return positions


def pair_of(chosen: Sequence[Any], names: Any, width: int, parameter: str) -> list[int]:
    """Two positions; or one, if there is no other column."""
    if np.ndim(chosen) != 1 or len(chosen) != 2:
        raise ValueError(f"{parameter} must be two columns; got {chosen}.")
    if width == 1 and tuple(chosen) == (0, 1):
        return [0]
    return positions_of(chosen, names, width, parameter)


def plane(values: Array) -> Array:
    """Two columns as they are, and a single one along a line."""
    return values if values.shape[1] > 1 else np.column_stack([values, np.zeros(len(values))])


def _unwrapped(model: Any) -> list[Any]:
    """The estimators within pipelines and frozen ones, in their order."""
    if isinstance(model, Pipeline):
        used = [step for _, step in model.steps if step not in (None, "passthrough")]
        return [inner for step in used for inner in _unwrapped(step)]
    return _unwrapped(model.estimator) if isinstance(model, FrozenEstimator) else [model]


def _steps(model: Any) -> list[Any]:
    """As `_unwrapped`, with a clustering's eigenmap in its place."""
    return [
        inner
        for step in _unwrapped(model)
        for inner in (_steps(step.eigenmap_) if hasattr(step, "eigenmap_") else [step])
    ]


def _through(steps: list[Any], X: Any) -> Any:
    for step in steps:
        X = step.transform(X)
    return X
