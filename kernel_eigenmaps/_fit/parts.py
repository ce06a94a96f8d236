"""Fitting more rows than one graph can hold, in parts that each have a graph of their own.

Without a polish, a fit needs only small matrices of a graph, and those add up over the parts. With
a polish, one part is fitted as usual. Each further part polishes that map on its own graph, and
the changes that they ask for are averaged.
"""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .._basis import Basis
from .._core.arrays import Array, Matrix
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import Graph, GraphOptions, build_graph
from .._maps import KernelMap
from .alignment import OldPicture
from .kernels import Kernels
from .options import Fit, KernelOptions, TSNEOptions
from .plan import Plan
from .tuning import Tuning

_FEWEST_ROWS = 1024  # a part has this many rows, however wide they are


class KernelRecipe(Protocol):
    """An eigenmap or a picture, with the steps of each way to fit it."""

    @property
    def options(self) -> KernelOptions | TSNEOptions: ...

    def graph_options(self, n_vertices: int) -> GraphOptions: ...

    def plan(self, rows: Rows, rng: np.random.Generator) -> Plan: ...

    def fit_whole(
        self,
        rows: Rows,
        streams: Streams,
        run: Runner,
        given: Matrix | None = None,
        old: OldPicture | None = None,
    ) -> Fit[KernelMap]:
        """The fit on one graph of all the rows. It may start from the ``old`` picture."""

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

        A recipe may start from what is ``earlier``: the map of the parts so far, or the picture
        of an old model.
        """

    def change_by(
        self, model: KernelMap, rows: Rows, graph: Graph, rng: np.random.Generator, run: Runner
    ) -> Array:
        """What a polish on this graph would add to the numbers of each kernel."""

    def changed(self, model: KernelMap, change: Array, sample: Rows, run: Runner) -> KernelMap:
        """The map after a mean of such changes. ``sample`` holds some of the rows."""


def rows_in_a_part(values_per_row: float, most_values: int, tuning: Tuning) -> int:
    return int(min(tuning.part_rows, max(most_values // values_per_row, _FEWEST_ROWS)))


def graph_of_part(
    rows: Rows, options: GraphOptions, rng: np.random.Generator, run: Runner
) -> Graph:
    """The graph, without its warnings."""
    with run.stage("building graph"):
        return build_graph(rows, options, rng, run)


def lenient(options: GraphOptions) -> GraphOptions:
    """For a later part. The first has shown the data to be connected, even if this one is not."""
    is_strict = options.on_disconnected == "raise"
    return replace(options, on_disconnected="bridge") if is_strict else options


def is_enough_for_a_graph(rows: Rows, n_components: int) -> bool:
    return len(rows.source) > 4 * (n_components + 1)
