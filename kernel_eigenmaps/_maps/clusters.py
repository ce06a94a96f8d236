"""A fitted clustering: an embedder, and centres in its embedding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.runner import Runner
from .._core.space import FAR
from .._search import make_index, query_all


@dataclass(frozen=True)
class Clusters:
    eigenmap: Any
    centers: Array  # (n_clusters, d)

    def nearest(self, embedding: Any) -> Array:
        images = np.asarray(embedding, dtype=np.float64).clip(-FAR, FAR)
        return query_all(make_index(self.centers), images, 1, Runner(1))[1][:, 0].astype(np.intp)
