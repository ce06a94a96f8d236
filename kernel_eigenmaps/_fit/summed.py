"""What a recipe must offer to be fitted in batches, or on the parts of a Dask array."""

from typing import Any, Protocol

import numpy as np

from .._basis import Basis
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph
from .._maps import KernelMap
from .alignment import OldPicture
from .kernels import Kernels
from .options import Fit, KernelOptions, TSNEOptions
from .plan import Plan


class SummedRecipe(Protocol):
    """A fit that needs nothing of a graph but small matrices, which add up over graphs."""

    @property
    def options(self) -> KernelOptions | TSNEOptions: ...

    def plan(self, rows: Rows, rng: np.random.Generator) -> Plan: ...

    def sums_of(self, basis: Basis, rows: Rows, graph: Graph, run: Runner) -> Any:
        """The small matrices of one graph, in an object that can be added to another."""

    def fit_from_sums(
        self,
        kernels: Kernels,
        sums: Any,
        sample: Rows,
        earlier: KernelMap | OldPicture | None,
        rng: np.random.Generator,
        run: Runner,
    ) -> Fit[KernelMap]:
        """Finish the fit from the summed matrices. ``sample`` holds some of the rows.

        A recipe may start from what is ``earlier``: the map of the batches so far, or the picture
        of an old model.
        """
