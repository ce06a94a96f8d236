"""Fitting a locality preserving projection: the small problem with z(x) = x."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, dense, squared_norms
from .._core.errors import require_memory
from .._core.metric import Metric
from .._core.principal import principal_directions
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._core.space import Space
from .._graph import GraphOptions
from .._maps import LinearMap
from .._solve import (
    Coefficients,
    Features,
    Sums,
    constant_in_span,
    lowest_modes,
    require_modes,
    solve_sums,
    standardized,
)
from .options import Fit
from .steps import graph_of
from .tuning import Tuning

_RANK_TOLERANCE = 1e-12  # a direction with under this share of the largest variance is rounding


def fit_linear_map(
    rows: Rows,
    options: GraphOptions,
    n_components: int,
    affine: bool,
    tuning: Tuning,
    streams: Streams,
    run: Runner,
    given: Matrix | None = None,
) -> Fit[LinearMap]:
    graph = graph_of(rows, options, streams.graph, run, given)
    # Any other metric only chooses the edges: the map is linear in the features as they are.
    space = rows.space if rows.metric is None else Space.of(rows.data, Metric("euclidean"))
    space = space if affine else _uncentered(space)
    with run.stage("solving", large_algebra=space.n_dims > 256):
        features, mean, lift = _linear_features(
            rows.data, rows.source, space, affine, n_components, tuning, streams.map
        )
        sums = Sums.of(features, graph.padded_weights, None, run)
        if affine:
            values, coefficients = solve_sums(sums, n_components, "affine")
        else:  # v₁ is the best direction here, and is dropped only if it is constant
            values, vectors = lowest_modes(sums, n_components, constant_in_span(sums))
            coefficients = Coefficients.linear(vectors)
        cause = f"the rank of X (n_features = {space.n_features})"
        require_modes(values, n_components, cause, "use KernelEigenmap")
        coefficients, embedding = standardized(coefficients, features, graph.degrees, run)
        slopes = lift(coefficients.matrix)
        model = _in_input_units(slopes, coefficients.intercept - mean @ slopes, space)
    return Fit(model, values, embedding, graph.unbridged_components)


def _uncentered(space: Space) -> Space:
    """The space of raw LPP, in which a constant column counts unless it is zero."""
    scale = max(space.scale, float(np.abs(space.origin).max()))
    return Space(space.cosine, 0 * space.origin, scale, space.varying | (space.origin != 0))


def _linear_features(
    X: Matrix,
    source: Array,
    space: Space,
    center: bool,
    count: int,
    tuning: Tuning,
    rng: np.random.Generator,
) -> tuple[Features, Array, Callable[[Array], Array]]:
    """The features that LPP is solved on: the rows, or their leading principal components.

    Also returns the mean that was subtracted, and a function that takes slopes on those features
    back to working coordinates.
    """
    n_rows, mean = len(source), np.zeros(space.n_dims)
    most = max(n_rows // tuning.rows_per_direction, tuning.fewest_directions, 2 * count)
    if space.n_dims >= min(n_rows, tuning.exact_projection_size + 1):
        most = min(most, max(tuning.projection_dims, 2 * count))
    elif space.n_dims <= most:
        features = Features(lambda rows: dense(space.apply(X[source[rows]])), (n_rows, len(mean)))
        return features, mean, lambda slopes: slopes
    if not sparse.issparse(X):
        what = f"LPP of {n_rows:,} rows of {space.n_dims:,} features"
        require_memory(16 * n_rows * space.n_dims, what, "Reduce the features of X first.")
    points = space.apply(X[source])
    if center:
        mean = np.asarray(points.mean(axis=0)).ravel()
    directions = principal_directions(points, mean, most, rng)
    coordinates = points @ directions - mean @ directions
    energies = squared_norms(coordinates.T)
    kept = energies > _RANK_TOLERANCE * energies.max()  # past the rank there is only rounding
    return Features.of(coordinates[:, kept]), mean, lambda slopes: directions[:, kept] @ slopes


def _in_input_units(slopes: Array, intercept: Array, space: Space) -> LinearMap:
    components = np.zeros((len(intercept), space.n_features))
    components[:, space.varying] = slopes.T / space.scale
    return LinearMap(space.cosine, components, intercept - components @ space.origin)
