"""A fitted clustering: an embedder, and a rule that labels its images."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.runner import Runner
from .._core.space import FAR
from .._search import make_index, query_all

LABEL_RULES = ("nearest", "direction", "axis")


def with_constant(images: Array) -> Array:
    """[1, y]: the images with the constant eigenvector, which an embedding leaves out."""
    return np.column_stack([np.ones(len(images)), images])


def directions_of(images: Array) -> Array:
    rows = with_constant(images)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


@dataclass(frozen=True)
class Labeler:
    """Gives an image y the label of one of the ``prototypes``, by one of three rules.

    "nearest": the one nearest to y. "direction": the one nearest to [1, y] scaled to unit length.
    "axis": the one whose product with [1, y] is largest in magnitude.
    """

    rule: str
    prototypes: Array  # (n_clusters, d) for "nearest", else (n_clusters, d + 1)

    def __call__(self, embedding: Any) -> Array:
        images = np.asarray(embedding, dtype=np.float64).clip(-FAR, FAR)
        if self.rule == "axis":
            return np.asarray(np.abs(with_constant(images) @ self.prototypes.T).argmax(axis=1))
        points = directions_of(images) if self.rule == "direction" else images
        return query_all(make_index(self.prototypes), points, 1, Runner(1))[1][:, 0].astype(np.intp)


@dataclass(frozen=True)
class Clusters:
    eigenmap: Any
    centers: Array  # (n_clusters, d)
    labeler: Labeler
