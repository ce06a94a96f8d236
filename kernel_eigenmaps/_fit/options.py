"""What a fit is asked for, and what it returns."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from .._basis import BasisOptions
from .._core.arrays import Array, Matrix
from .._graph import GraphOptions
from .tuning import Tuning

Map = TypeVar("Map")


@dataclass(frozen=True)
class SolveOptions:
    n_components: int
    variant: str
    ridge: float
    coordinates: str
    polish: bool | str  # or "auto"


@dataclass(frozen=True)
class KernelOptions:
    graph: GraphOptions
    basis: BasisOptions
    solve: SolveOptions
    tuning: Tuning

    @property
    def n_components(self) -> int:
        return self.solve.n_components

    @property
    def n_solved(self) -> int:
        """More eigenvectors are found if the independent ones are to be chosen among them."""
        count = self.n_components
        return 4 * count + 8 if self.solve.coordinates == "independent" and count > 1 else count

    @property
    def tolerance(self) -> float:
        is_tight = self.solve.polish is True
        return self.tuning.tight_tolerance if is_tight else self.tuning.polish_tolerance

    @property
    def polishes(self) -> bool:
        """A user who asks for one of the paper's own bases wants to see the paper's method."""
        is_of_the_paper = not self.basis.normalize_kernels or self.basis.n_active is None
        return not is_of_the_paper if self.solve.polish == "auto" else bool(self.solve.polish)


@dataclass(frozen=True)
class TSNEOptions:
    graph: GraphOptions
    basis: BasisOptions
    n_components: int
    exaggeration: float
    polishes: bool
    tuning: Tuning


@dataclass(frozen=True)
class Fit(Generic[Map]):
    model: Map
    eigenvalues: Array | None  # (d,); None for t-SNE
    embedding: Array | None = None  # (n, d) by vertex; None if no graph held all the rows
    components: Array | None = None  # (n,) of the graph, before any bridging
    residual_products: Array | None = None  # (d, d), with the squared residuals on the diagonal
    weights: Matrix | None = None  # (N, N) the graph of all the rows, if it is to be kept
    kl_divergence: float | None = None  # of t-SNE
    residuals: Array | None = None  # (d,) of a map that follows a picture
