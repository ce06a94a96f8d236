"""G(x) = Vᵀz(x), step for step as `Basis`, `Coefficients` and `Places` compute it."""

from dataclasses import replace

import numpy as np

from ..._basis import Basis
from ..._core.arrays import Array
from ..._core.space import FAR, Space
from ..._loops import SETTLING_STEPS
from ..._maps import KernelMap
from ..._solve import SMALLEST_DIVISOR, Places
from .graph import OnnxGraph
from .search import to_all_kernels, to_nearest_kernels


def kernel_images(graph: OnnxGraph, rows: str, model: KernelMap, novelty: str = "") -> str:
    """Write the map, and return its output. A ``novelty`` name gets that column too."""
    images = _images(graph, rows, model, novelty)
    if not model.basis.subspace.space.cosine:
        return images
    is_empty = graph.add("Equal", graph.add("ReduceMax", graph.add("Abs", rows), [1]), 0.0)
    return graph.add("Where", is_empty, graph.table(model.middle), images)


def _images(graph: OnnxGraph, rows: str, model: KernelMap, novelty: str) -> str:
    basis, coefficients = model.basis, model.coefficients
    working = _working_coordinates(graph, rows, basis.subspace.space)
    points = _in_subspace(graph, working, basis)
    kernels = None
    if basis.is_sparse:
        squared, nearest = to_nearest_kernels(graph, points, basis, basis.n_active + 1)
        kernels = graph.columns(nearest, 0, basis.n_active)
    else:
        squared = to_all_kernels(graph, points, basis)
    weights = _weights(graph, squared, working, basis)
    if novelty:
        distances = _distances_from_kernels(graph, squared, working, points, model)
        graph.add("Div", distances, model.novelty_radius, output=novelty)

    if isinstance(coefficients, Places):
        assert kernels is not None
        answers = _answers(graph, points, kernels, coefficients)
        return _settled(graph, weights, answers, coefficients.reach)
    matrix = coefficients.matrix
    if coefficients.divisor is not None:
        matrix = np.column_stack([matrix, coefficients.divisor])
    images = _blend(graph, points, weights, kernels, _affine_maps(basis, matrix))
    if coefficients.divisor is not None:
        images = _divided_by_last(graph, images, coefficients.n_components)
    if coefficients.intercept.any():
        images = graph.add("Add", images, graph.table(coefficients.intercept))
    return images


def _working_coordinates(graph: OnnxGraph, rows: str, space: Space) -> str:
    """The working coordinates, on all the columns, including the constant ones."""
    rows = graph.unit_rows(rows) if space.cosine else rows
    centered = graph.add("Sub", rows, graph.table(space.origin))
    return graph.add("Clip", graph.add("Mul", centered, 1 / space.scale), -FAR, FAR)


def _in_subspace(graph: OnnxGraph, working: str, basis: Basis) -> str:
    varying, directions = basis.subspace.space.varying, basis.subspace.directions
    if not varying.all():
        working = graph.add("Gather", working, np.flatnonzero(varying), axis=1)
    return working if directions is None else graph.add("MatMul", working, graph.table(directions))


def _weights(graph: OnnxGraph, squared: str, working: str, basis: Basis) -> str:
    """p_k for the active kernels, (n, m)."""
    constant = np.flatnonzero(~basis.subspace.space.varying)
    if basis.normalize:  # measured from the nearest kernel, they cannot all underflow
        squared = graph.add("Sub", squared, graph.add("ReduceMin", squared, [1]))
    elif len(constant):
        departures = graph.add("Gather", working, constant, axis=1)
        squared = graph.add("Add", squared, graph.add("ReduceSumSquare", departures, [1]))
    halves = graph.add("Div", squared, -2 * basis.two_sigma_squared)  # of the exponents
    weights = graph.add("Exp", graph.add("Add", halves, halves))
    if basis.is_sparse:
        # exp(a) - exp(b) = tanh((a - b) / 2) (exp(a) + exp(b)), which keeps its digits.
        m = basis.n_active
        gaps = graph.add("Sub", halves, graph.columns(halves, m, m + 1))
        sums = graph.add("Add", weights, graph.columns(weights, m, m + 1))
        weights = graph.columns(graph.add("Mul", graph.add("Tanh", gaps), sums), 0, m)
    if not basis.normalize:
        return weights
    # If all the kernels tie with the cutoff, this floor makes them weigh equally. Adding 1e-300
    # would not do, because ONNX Runtime's optimiser takes it for zero and deletes it.
    weights = graph.add("Max", weights, 1e-300)
    return graph.add("Div", weights, graph.add("ReduceSum", weights, [1]))


def _distances_from_kernels(
    graph: OnnxGraph, squared: str, working: str, points: str, model: KernelMap
) -> str:
    """Each row's distance from its nearest centre that is not on an outlier, of shape (n, 1)."""
    basis, subspace = model.basis, model.basis.subspace
    if model.n_outlier_kernels:
        inliers = replace(basis, centers=model.usual_centers)
        squared = to_nearest_kernels(graph, points, inliers, 1)[0]
    total, varying = graph.add("ReduceMin", squared, [1]), subspace.space.varying
    if not varying.all():
        departures = graph.add("Gather", working, np.flatnonzero(~varying), axis=1)
        total = graph.add("Add", total, graph.add("ReduceSumSquare", departures, [1]))
        working = graph.add("Gather", working, np.flatnonzero(varying), axis=1)
    if subspace.offset is not None:
        moved = graph.add("Sub", working, graph.table(subspace.offset))
        lengths = (graph.add("ReduceSumSquare", part, [1]) for part in (moved, points))
        total = graph.add("Add", total, graph.add("Max", graph.add("Sub", *lengths), 0.0))
    return graph.add("Sqrt", graph.add("Max", total, 0.0))


def _affine_maps(basis: Basis, coefficients: Array) -> Array:
    """What each kernel gives at u, as a matrix that [u, 1] multiplies: (K, p + 1, d).

    Without slopes it is the last row alone: (K, 1, d).
    """
    blocks = coefficients.reshape(basis.n_kernels, basis.local_dim + 1, -1)
    if not basis.local_dim:
        return blocks
    slopes = blocks[:, :-1]
    if basis.frames is not None:
        slopes = basis.frames.transpose(0, 2, 1) @ slopes
    return np.concatenate([slopes, blocks[:, -1:] - basis.centers.points[:, None] @ slopes], axis=1)


def _blend(graph: OnnxGraph, points: str, weights: str, kernels: str | None, maps: Array) -> str:
    """Σ_k p_k times kernel k's map of the point. ``kernels=None`` means all of them."""
    table = graph.table(maps.reshape(len(maps), -1))
    if kernels is None:
        blended = graph.add("MatMul", weights, table)
    else:
        blended = _row_by_row(graph, weights, graph.add("Gather", table, kernels))
    if maps.shape[1] == 1:
        return blended
    matrices = graph.add("Reshape", blended, [-1, *maps.shape[1:]])
    return _row_by_row(graph, graph.with_ones(points), matrices)


def _answers(graph: OnnxGraph, points: str, kernels: str, places: Places) -> str:
    """Each active kernel's place, plus its step as in `loops.bounded_steps`: (n, m, d)."""
    answers, slopes = graph.add("Gather", graph.table(places.matrix), kernels), places.slopes
    if slopes is None:
        return answers
    matrices = graph.add("Gather", graph.table(slopes.matrices), kernels)
    products = graph.add("MatMul", matrices, graph.add("Unsqueeze", points, [1, 3]))
    origins = graph.add("Gather", graph.table(slopes.origins), kernels)
    steps = graph.add("Sub", graph.add("Squeeze", products, [3]), origins)
    lengths = graph.add("Sqrt", graph.add("Add", graph.add("ReduceSumSquare", steps, [2]), 1.0))
    return graph.add(
        "Add", answers, graph.add("Mul", graph.add("Div", steps, lengths), slopes.longest)
    )


def _settled(graph: OnnxGraph, shares: str, own: str, reach: float) -> str:
    """The steps of `loops.settle` among each row's ``own`` answers, one after another."""

    def mean_under(weights: str) -> str:
        totals = graph.add("ReduceSum", weights, [1])
        return _row_by_row(graph, graph.add("Div", weights, totals), own)

    images = mean_under(graph.add("Mul", shares, shares))
    for _ in range(SETTLING_STEPS):
        gaps = graph.add("Sub", own, graph.add("Unsqueeze", images, [1]))
        squared = graph.add("ReduceSumSquare", graph.add("Div", gaps, reach), [2], keepdims=0)
        images = mean_under(graph.add("Div", shares, graph.add("Add", squared, 1.0)))
    return images


def _row_by_row(graph: OnnxGraph, rows: str, matrices: str) -> str:
    """Each row times its own matrix: from (n, a) and (n, a, b) to (n, b)."""
    products = graph.add("MatMul", graph.add("Unsqueeze", rows, [1]), matrices)
    return graph.add("Squeeze", products, [1])


def _divided_by_last(graph: OnnxGraph, values: str, n_components: int) -> str:
    divisors = graph.columns(values, n_components, n_components + 1)
    is_tiny = graph.add("Less", graph.add("Abs", divisors), SMALLEST_DIVISOR)
    divisors = graph.add("Where", is_tiny, SMALLEST_DIVISOR, divisors)
    return graph.add("Div", graph.columns(values, 0, n_components), divisors)
