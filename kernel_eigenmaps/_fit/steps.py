"""The steps that several recipes share."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._basis import Basis, BasisOptions, Inverse
from .._core.arrays import Array, Matrix, shortened
from .._core.rows import Rows
from .._core.runner import Runner
from .._graph import (
    Graph,
    GraphOptions,
    build_graph,
)
from .._maps import KernelMap, images_under
from .._solve import Coefficients, Features, Places
from .kernels import Kernels


def graph_of(
    rows: Rows, options: GraphOptions, rng: np.random.Generator, run: Runner, given: Matrix | None
) -> Graph:
    with run.stage("building graph"):
        return build_graph(rows, options, rng, run, given).announced()


def kernel_map(
    kernels: Kernels,
    coefficients: Coefficients | Places,
    rows: Rows,
    basis_options: BasisOptions,
    graph_options: GraphOptions | None,
    run: Runner,
) -> KernelMap:
    """The finished map, with its inverse. ``rows`` are all the data, or a random sample of it."""
    basis, inverse = kernels.basis, None
    if not basis.is_pairwise:
        last_step = partial(images_under, basis, coefficients)
        inverse = Inverse.fit(basis, last_step, rows.data, rows.distinct, run)
    return KernelMap(
        basis,
        coefficients,
        inverse,
        kernels.novelty_radius,
        replace(basis_options, centers=None),
        graph_options,
        n_outlier_kernels=kernels.n_outlier_kernels,
    )


def with_coefficients(
    model: KernelMap, coefficients: Coefficients | Places, sample: Rows, run: Runner
) -> KernelMap:
    """Another map on the same kernels."""
    kernels = Kernels(model.basis, model.novelty_radius, model.n_outlier_kernels)
    options = model.basis_options, model.graph_options
    return shortened_map(kernel_map(kernels, coefficients, sample, *options, run))


def shortened_map(model: KernelMap) -> KernelMap:
    """With only the digits of float32, so that it is saved at half size. No polish is as exact."""
    inverse = model.inverse and replace(model.inverse, images=shortened(model.inverse.images))
    coefficients = replace(model.coefficients, matrix=shortened(model.coefficients.matrix))
    return replace(model, coefficients=coefficients, inverse=inverse)


def basis_features(basis: Basis, rows: Rows, run: Runner) -> Features:
    """Z on the vertices. With every kernel active it is dense, so it is recomputed, not held."""
    if basis.is_sparse:
        return Features.of(basis.matrix(rows.data, rows.source, run))
    shape = len(rows.source), basis.size
    return Features(lambda chosen: basis.evaluate(rows.data[rows.source[chosen]]), shape)


def slope_penalty(
    basis: Basis,
    features: Features,
    rows: Rows,
    degrees: Array,
    spacing: Array,
    ridge: float,
    run: Runner,
) -> Array:
    """The diagonal of the penalty P, which is zero except on the slopes.

    A slope of 1 costs ``ridge`` times the distortion that it would give one of its kernel's rows.
    """
    if not basis.local_dim or not ridge:
        return np.zeros(basis.size)
    costs = degrees * (spacing * (rows.space.scale / basis.subspace.space.scale)) ** 2
    totals = features.transposed_times(np.column_stack([costs, np.ones_like(costs)]), run)
    cost, mass = totals[~basis.is_slope].T
    typical = cost / np.where(mass > 0, mass, 1)
    return np.asarray(ridge * np.repeat(typical, basis.local_dim + 1) * basis.is_slope)
