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
    polish: bool | str  # or "auto"


@dataclass(frozen=True)
class KernelOptions:
    graph: GraphOptions
    basis: BasisOptions
    solve: SolveOptions

    @property
    def polishes(self) -> bool:
        """Whether a fit on one graph goes on to its eigenvectors.

        "auto" leaves the paper's own bases as they are, for they are chosen to see its method.
        """
        if self.solve.polish == "auto":
            return self.basis.normalize_kernels and self.basis.n_active is not None
        return bool(self.solve.polish)
