"""Fitting batch by batch: each adds the sums of its own graph to those so far."""

from dataclasses import fields, replace

import numpy as np

from .._basis import BasisOptions
from .._core.errors import warn
from .._core.metric import Metric
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap
from .kernels import Kernels, place_kernels
from .options import Fit
from .steps import graph_meanwhile, kernel_cells
from .summed import SummedRecipe

# A batch is warned of if more than this share of it is novel, apart from outliers. A random sample
# of the same data has about 1%.
_NOVEL_SHARE = 0.1


def fit_batch(
    rows: Rows,
    metric: Metric,
    recipe: SummedRecipe,
    streams: Streams,
    run: Runner,
    earlier: KernelMap | None,
) -> Fit[KernelMap]:
    """The first batch places the kernels; a later one keeps those of the ``earlier`` map."""
    options = recipe.options
    if earlier is None:
        plan = recipe.plan(rows, streams.map)
        run.progress.say(str(plan))
    else:
        _refuse_other_kernels(earlier, options.basis, metric)
        if earlier.sums is None:
            warn("fit keeps no sums: partial_fit keeps the kernels and starts the sums afresh.")
        _warn_if_novel(earlier, rows, run)

    with graph_meanwhile(rows, options.graph, streams.graph, run) as built_graph:
        if earlier is None:
            kernels = place_kernels(rows, plan, streams.map, run)
        else:
            kernels = Kernels(earlier.basis, earlier.novelty_radius, earlier.n_outlier_kernels)
        graph = built_graph(kernel_cells(kernels.basis, rows, run))

    with run.stage("summing matrices"):
        sums = recipe.sums_of(kernels.basis, rows, graph, run)
    if earlier is not None and earlier.sums is not None:
        sums = earlier.sums + sums
    fit = recipe.fit_from_sums(kernels, sums, rows, earlier, streams.map, run)
    return replace(fit, model=replace(fit.model, sums=sums))


def _refuse_other_kernels(model: KernelMap, options: BasisOptions, metric: Metric) -> None:
    """The kernels are placed once, so a later change to their parameters could not take effect."""
    names = [field.name for field in fields(BasisOptions) if field.name != "centers"]
    changed = [n for n in names if getattr(options, n) != getattr(model.basis_options, n)]
    fitted = model.basis.subspace.space.input_metric
    if metric.name != fitted.name:
        changed.append("metric")
    elif not fitted.is_like(metric):
        changed.append("metric_params")
    if options.centers is not None and not np.array_equal(
        options.centers, model.basis.centers.in_input_space()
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
    if (
        np.sum(novelty > 1)
        > (_NOVEL_SHARE + model.n_outlier_kernels / model.basis.n_kernels) * len(rows) + 3
    ):
        warn(
            f"{np.mean(novelty > 1):.0%} of this batch lies outside the kernels (novelty above 1). "
            "Batches must be random samples of the same data: shuffle it, or fit a Dask array."
        )
