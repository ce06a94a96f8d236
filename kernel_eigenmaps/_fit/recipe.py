"""The one recipe for a kernel map of rows in memory.

    X ──► graph W ──┐
    │               ├──► targets ──► the kernels follow them ──► G(x)
    └───► kernels ──┘

                targets                         how a kernel follows them
    eigenmap    the graph's own eigenvectors    by least squares, in a soft blend
    picture     t-SNE on the graph              by an answer, among which a row settles
    extension   given, so there is no graph     in whichever way suits held-out rows

Brand's small matrices give the first guess at the targets. Kernels that follow a picture are placed
with it in view, so that few of them straddle one of its gaps.
"""

from dataclasses import replace

import numpy as np

from .._core.arrays import Array, Matrix
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap
from .._search import group_means
from .._solve import Layout, independent_columns
from .alignment import OldPicture
from .eigenvectors import eigenmap_fit, polished_spectrum
from .following import follow_eigenvectors, follow_picture, images_of_all
from .judging import judged_misses, residuals_of
from .kernel_picture import first_picture, polished_picture, unpolished
from .kernels import kernels_and_graph, place_kernels
from .options import Fit, KernelOptions, TSNEOptions
from .plan import Plan, plan_following
from .steps import shortened_map


def fit_eigenmap(
    rows: Rows,
    plan: Plan,
    options: KernelOptions,
    streams: Streams,
    run: Runner,
    given: Matrix | None,
) -> Fit[KernelMap]:
    placed, graph = kernels_and_graph(rows, plan, options.graph, streams, run, given)
    with run.stage("solving"):
        spectrum = polished_spectrum(graph, placed, rows, options, run)
        columns = independent_columns(spectrum.vectors[:, : spectrum.count], options.n_components)
        targets, values = spectrum.vectors[:, columns], spectrum.values[columns]
        kernels, V, Z = follow_eigenvectors(
            placed, targets, spectrum.graph, rows, plan, options, streams.map, run
        )
        return eigenmap_fit(kernels, V, values, Z, spectrum, rows, plan, options, run)


def fit_picture(
    rows: Rows,
    plan: Plan,
    options: TSNEOptions,
    streams: Streams,
    run: Runner,
    given: Matrix | None,
    old: OldPicture | None,
) -> Fit[KernelMap]:
    placed, graph = kernels_and_graph(rows, plan, options.graph, streams, run, given)
    layout = Layout(options.exaggeration, plan.tuning.schedule, streams.map, run)
    drawn, start, flatness = first_picture(placed, graph, rows, old, options, layout)
    if not options.polishes:
        return replace(unpolished(drawn, placed.kernels, rows, options, run), embedding=start)
    projection = placed.projection
    del placed  # the rows' nearest kernels take as much memory as the graph
    picture, divergence = polished_picture(start, flatness, graph, rows, old, plan.tuning, layout)
    del graph

    plan = plan_following(plan)
    placed = place_kernels(rows, plan, streams.map, run, picture, projection)
    model, misses = follow_picture(placed, picture, rows, plan, streams.map, run)
    residuals = residuals_of(misses, picture)
    return Fit(shortened_map(model), None, picture, kl_divergence=divergence, residuals=residuals)


def fit_extension(
    rows: Rows, plan: Plan, coordinates: Array, rng: np.random.Generator, run: Runner
) -> Fit[KernelMap]:
    """Follow the input rows' ``coordinates``. Equal rows get the mean of theirs."""
    picture = group_means(coordinates, rows.vertex, len(rows.source))[0]
    placed = place_kernels(rows, plan, rng, run, picture)
    model, misses = follow_picture(placed, picture, rows, plan, rng, run)
    residuals = judged_misses(misses, picture, plan.n_kernels)
    return Fit(model, None, images_of_all(model, placed, rows, run), residuals=residuals)
