"""Fitting batch by batch: each adds the sums of its own graph to those so far."""

from dataclasses import fields

import numpy as np

from .._basis import BasisOptions, Kernels
from .._core.errors import warn
from .._core.metric import MetricName
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap
from .options import KernelOptions
from .pipeline import placed_kernels, solved_map
from .result import Fit
from .summing import graph_meanwhile, sum_in_memory

_NOVEL_SHARE = 0.1  # ten times what a random sample shows, beyond its junk rows


def fit_batch(
    rows: Rows, options: KernelOptions, streams: Streams, run: Runner, earlier: KernelMap | None
) -> Fit[KernelMap]:
    """The first batch places the kernels; a later one keeps those of the ``earlier`` map."""
    kernels, sums_so_far = None, None
    if earlier is not None:
        _refuse_other_kernels(earlier, options.basis, options.graph.metric)
        kernels = Kernels(earlier.basis, earlier.novelty_radius, earlier.n_stray)
        sums_so_far = earlier.sums
        if sums_so_far is None:
            warn("fit keeps no sums: partial_fit keeps the kernels and starts the sums afresh.")
        _warn_if_novel(earlier, rows, run)
    with graph_meanwhile(rows, options.graph, streams.graph, run) as graph:
        kernels = kernels or placed_kernels(rows, options, "solve", streams.map, run)
        sums = sum_in_memory(kernels, rows, graph(), options, run).sums
    total = sums if sums_so_far is None else sums_so_far + sums
    return solved_map(kernels, total, rows, options, run)


def _refuse_other_kernels(model: KernelMap, options: BasisOptions, metric: MetricName) -> None:
    """The kernels are placed once, so a later change to their parameters could not take effect."""
    names = [field.name for field in fields(BasisOptions) if field.name != "centers"]
    changed = [n for n in names if getattr(options, n) != getattr(model.basis_options, n)]
    if metric != model.basis.chart.space.input_metric.name:
        changed.append("metric")
    if options.centers is not None and not np.array_equal(
        options.centers, model.basis.input_centers()
    ):
        changed.append("centers")
    if changed:
        raise ValueError(
            f"partial_fit cannot honour the change of {', '.join(changed)}: the kernels are "
            "already placed. Set it back, or start again from a clone."
        )


def _warn_if_novel(model: KernelMap, batch: Rows, run: Runner) -> None:
    X, rows = batch.data, batch.spot_check
    novelty = run.fill(
        lambda b: model.novelty(X[rows[b]]), rows.shape, model.basis.block_rows, float
    )
    if np.sum(novelty > 1) > (_NOVEL_SHARE + model.n_stray / model.basis.n_kernels) * len(rows) + 3:
        warn(
            f"{np.mean(novelty > 1):.0%} of this batch lies outside the kernels (novelty above 1). "
            "Batches must be random samples of the same data: shuffle it, or fit a Dask array."
        )
