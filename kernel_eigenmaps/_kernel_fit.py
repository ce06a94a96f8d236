"""The steps of fitting a kernel map that join the graph, the basis and the solver."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ._basis import Basis, BasisOptions, place_kernels
from ._core.arrays import Array, Matrix, dense
from ._core.errors import warn
from ._core.rows import Rows
from ._core.runner import Runner
from ._graph import Graph
from ._inputs import read_finite
from ._parameters import plain
from ._solve import (
    Features,
    Readout,
    Sums,
    independent_columns,
    polished,
    require_modes,
    solve_variant,
)

_UNCOVERED = 1e-6  # a total of unnormalised kernels, or a v₁ᵀz, that is as good as zero


def basis_options(parameters: Mapping[str, Any], n_features: int) -> BasisOptions:
    values = {field.name: plain(parameters[field.name]) for field in fields(BasisOptions)}
    if isinstance(values["centers"], str):
        return replace(BasisOptions(**values), centers=None)
    centers = dense(read_finite(values["centers"], "centers")).astype(np.float64)
    if centers.shape[1] != n_features:
        raise ValueError(f"centers has {centers.shape[1]} features, but X has {n_features}.")
    if values["n_kernels"] not in ("auto", len(centers)):
        raise ValueError(
            f"n_kernels={values['n_kernels']} disagrees with the {len(centers)} rows of centers. "
            "Leave n_kernels='auto' when giving centers."
        )
    return replace(BasisOptions(**values), centers=centers)


def place_basis(
    X: Matrix, rows: Rows, parameters: Mapping[str, Any], rng: np.random.Generator, run: Runner
) -> tuple[BasisOptions, Basis, float]:
    """The options as read, the basis, and the distance that is novel to it."""
    options, count = basis_options(parameters, X.shape[1]), int(parameters["n_components"])
    with run.stage("placing kernels"):
        return options, *place_kernels(X, rows.distinct, rows.space, options, count, rng, run)


def basis_features(basis: Basis, X: Matrix, rows: Rows, run: Runner) -> Features:
    """Z on the vertices. With every kernel active it is dense, so it is recomputed, not held."""
    if basis.is_sparse:
        return Features.of(basis.matrix(X, rows.source, run))
    shape = len(rows.source), basis.size
    return Features(lambda chosen: basis.evaluate(X[rows.source[chosen]]), shape)


def sum_graph(
    basis: Basis, X: Matrix, rows: Rows, graph: Graph, ridge: float, run: Runner
) -> tuple[Features, Sums]:
    """Z on the graph's vertices, and the two small matrices."""
    features = basis_features(basis, X, rows, run)
    spacing = graph.spacing * (rows.space.scale / basis.chart.space.scale)
    penalty = _ridge(basis, features, graph.degrees * spacing**2, ridge, run)
    return features, Sums.of(features, graph.looped, penalty, run)


def solve_graph(
    basis: Basis,
    features: Features,
    graph: Graph,
    sums: Sums,
    parameters: Mapping[str, Any],
    run: Runner,
) -> tuple[Array, Readout]:
    """The eigenvalues and the map, after any polish and choice of coordinates."""
    n_components = int(parameters["n_components"])
    choosing = parameters["coordinates"] == "independent" and n_components > 1
    count = 4 * n_components + 8 if choosing else n_components
    weights, variant = graph.looped, parameters["variant"]
    values, readout = solve_variant(features, weights, sums, count, variant, basis.constant, run)
    require_basis_modes(values, n_components, basis)
    if not basis.normalize:
        warn_if_uncovered(basis, features, readout, run)
    if parameters["polish"]:
        readout = readout.select(slice(features.shape[0] - 1))
        values, readout = polished(readout, features, weights, graph.labels, sums, run)
    if choosing:
        columns = independent_columns(readout.on(features, run), n_components)
        values, readout = values[columns], readout.select(columns)
    return values, readout


def require_basis_modes(values: Array, n_components: int, basis: Basis) -> None:
    cause = f"the rank of the {basis.size} basis functions on these rows"
    require_modes(values, n_components, cause, "change n_kernels, local_dim or bandwidth")


def _ridge(
    basis: Basis, features: Features, costs: Array, ridge: float, run: Runner
) -> Array | None:
    """P: on each kernel's slopes, ``ridge`` times the distortion of one of its rows at slope 1."""
    if not basis.local_dim or not ridge:
        return None
    totals = features.transposed_times(np.column_stack([costs, np.ones_like(costs)]), run)
    cost, mass = totals[~basis.is_slope].T
    typical = cost / np.where(mass > 0, mass, 1)
    return np.asarray(ridge * np.repeat(typical, basis.local_dim + 1) * basis.is_slope)


def warn_if_uncovered(basis: Basis, features: Features, readout: Readout, run: Runner) -> None:
    totals = Readout.linear(1.0 - basis.is_slope[:, None]).on(features, run)[:, 0]
    n_uncovered = np.sum(np.minimum(totals, readout.divisors(features, run)) < _UNCOVERED)
    if n_uncovered:
        warn(
            f"The kernels are too narrow: {n_uncovered} of {len(totals)} rows lie where they, or "
            f"the divisor v₁ᵀz, vanish or change sign. Raise bandwidth (now {basis.bandwidth:.3g}) "
            "or n_kernels, or set normalize_kernels=True."
        )
