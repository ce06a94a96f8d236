"""What every fit of an embedding returns."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from .._core.arrays import Array, Matrix

Map = TypeVar("Map")


@dataclass(frozen=True)
class Fit(Generic[Map]):
    model: Map
    eigenvalues: Array  # (d,)
    embedding: Array | None = None  # (n, d) by vertex; None if no graph held all the rows
    components: Array | None = None  # (n,) of the graph, before any bridging
    residuals: Array | None = None  # (d,)
    weights: Matrix | None = None  # (N, N) the graph of all the rows, if it is to be kept
