"""What a fit is asked for, as typed and frozen values."""

from dataclasses import dataclass

from .._basis import BasisOptions
from .._graph import GraphOptions


@dataclass(frozen=True)
class SolveOptions:
    n_components: int
    variant: str
    ridge: float
    coordinates: str
    polish: bool


@dataclass(frozen=True)
class KernelOptions:
    graph: GraphOptions
    basis: BasisOptions
    solve: SolveOptions
