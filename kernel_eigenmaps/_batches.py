"""Fitting from the sums of several graphs: the steps that partial_fit and Dask share."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ._basis import Basis, BasisOptions, Inverse, images_of
from ._core.arrays import Array, Matrix
from ._core.errors import warn
from ._core.runner import Runner
from ._kernel_fit import require_basis_modes, warn_if_uncovered
from ._kernel_map import KernelMap
from ._parameters import graph_options
from ._solve import Features, Sums, signs, solve_sums

_NOVELTY_ROWS = 2000
_NOVEL_SHARE = 0.1  # ten times what a random sample shows


def refuse_whole_graph_options(parameters: Mapping[str, Any], path: str) -> None:
    two_passes = parameters["variant"] == "stochastic" and not parameters["normalize_kernels"]
    for chosen, option in (
        (parameters["polish"], "polish=True"),
        (parameters["coordinates"] != "lowest", "coordinates='independent'"),
        (two_passes, "variant='stochastic' with normalize_kernels=False"),
    ):
        if chosen:
            raise ValueError(
                f"{path} cannot honour {option}, which needs all the rows at once. "
                "Change it, or call fit on data in memory."
            )


def refuse_other_kernels(model: KernelMap, options: BasisOptions, metric: str) -> None:
    """The kernels are placed once, so a later change to their parameters could not take effect."""
    names = [field.name for field in fields(BasisOptions) if field.name != "centers"]
    changed = [n for n in names if getattr(options, n) != getattr(model.basis_options, n)]
    if metric != model.graph_options.metric:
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


def warn_if_novel(model: KernelMap, X: Matrix, distinct: Array, run: Runner) -> None:
    rows = distinct[:: len(distinct) // _NOVELTY_ROWS + 1]
    novelty = run.fill(
        lambda b: model.novelty(X[rows[b]]), rows.shape, model.basis.block_rows, float
    )
    if np.sum(novelty > 1) > _NOVEL_SHARE * len(rows) + 3:
        warn(
            f"{np.mean(novelty > 1):.0%} of this batch lies outside the kernels (novelty above 1). "
            "Batches must be random samples of the same data: shuffle it, or fit a Dask array."
        )


def map_from_sums(
    basis: Basis,
    novelty_radius: float,
    sums: Sums,
    options: BasisOptions,
    parameters: Mapping[str, Any],
    sample: tuple[Matrix, Array],
    run: Runner,
) -> tuple[KernelMap, Array]:
    """The map and its eigenvalues. ``sample``, data and its distinct rows, shapes the inverse."""
    count = int(parameters["n_components"])
    values, readout = solve_sums(sums, count, parameters["variant"], basis.constant)
    require_basis_modes(values, count, basis)
    # Without the rows, the scale comes from the summed ZDZᵀ and the sign from the centres.
    V, b = readout.coefficients, readout.intercept
    mean_squares = (
        np.einsum("ij,ij->j", V, sums.mass @ V) + 2 * b * (sums.moments @ V)
    ) / sums.volume + b**2
    factors = signs(images_of(basis, readout, basis.anchors, run)) / np.sqrt(
        mean_squares.clip(1e-290)
    )
    readout = readout.select(slice(None), factors)
    if not basis.normalize:
        rows = sample[1][:: len(sample[1]) // _NOVELTY_ROWS + 1]
        warn_if_uncovered(basis, Features.of(basis.matrix(sample[0], rows, run)), readout, run)
    inverse = Inverse.fit(basis, readout, *sample, run)
    asked = replace(options, centers=None), graph_options(parameters)
    return KernelMap(basis, readout, inverse, novelty_radius, *asked), values
