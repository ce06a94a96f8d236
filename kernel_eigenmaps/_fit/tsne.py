"""t-SNE from the kernels' picture: Brand's small matrix is laid out, and the rows polish it.

    X ──► graph W ──┐
    │               ├──► P = ZWZᵀ ──► kernels' picture ──► t-SNE on W ──► a map that follows it
    └───► kernels ──┘

An eigenmap keeps its points from collapsing by a constraint. Here they repel each other instead.
Without the polish, the map is that of the kernels' picture.
"""

from dataclasses import replace
from functools import partial

from .._core.arrays import Matrix, shortened
from .._core.randomness import Streams
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap, images_under
from .._solve import Affinities, Descent, Layout, Level
from .alignment import OldPicture
from .extension import follow
from .judging import residuals_of
from .kernel_picture import KernelPicture, lay_out_kernels
from .kernels import Kernels, place_and_search
from .options import Fit, TSNEOptions
from .plan import Plan, plan_following
from .steps import graph_meanwhile, kernel_map, with_short_inverse


def fit_tsne(
    rows: Rows,
    plan: Plan,
    options: TSNEOptions,
    streams: Streams,
    run: Runner,
    given: Matrix | None,
    old: OldPicture | None,
) -> Fit[KernelMap]:
    layout = Layout(options.exaggeration, plan.tuning.schedule, streams.map, run)
    with graph_meanwhile(rows, options.graph, streams.graph, run, given) as built_graph:
        kernels, nearest, _, projection = place_and_search(rows, plan, streams.map, run)
        basis, weights = kernels.basis, built_graph().padded_weights

    with run.stage("summing matrices"):
        few = plan.tuning.picture_coarse_active
        sums = Affinities.of(nearest.coarse_features(basis, few, run), weights, run)

    with run.stage("laying out"):
        drawn = lay_out_kernels(basis, sums, rows, old, options, layout)
        picture = nearest.images(basis, partial(images_under, basis, drawn.places), run)
        if not options.polishes:
            return replace(unpolished(drawn, kernels, rows, options, run), embedding=picture)

    with run.stage("polishing"):
        flatness = drawn.level.flatness[drawn.lenders][nearest.kernels[:, 0]]
        del nearest  # it is as large as the graph
        level = Level(Affinities.of_rows(weights), flatness, plan.tuning.surface_exaggerations[1])
        if old is None:
            picture, divergence = layout.polished(level, picture)
        else:
            old_places, is_known = old.places[rows.source], old.is_familiar[rows.source]
            picture, divergence = layout.polished_around(level, picture, old_places, is_known)
        del level, weights

    found = follow(rows, plan_following(plan), picture, streams.map, run, projection)
    residuals = residuals_of(found.misses, picture)
    return Fit(
        _shortened(found.model), None, picture, kl_divergence=divergence, residuals=residuals
    )


def unpolished(
    drawn: KernelPicture, kernels: Kernels, sample: Rows, options: TSNEOptions, run: Runner
) -> Fit[KernelMap]:
    model = with_short_inverse(kernel_map(kernels, drawn.places, sample, options.basis, None, run))
    return Fit(model, None, kl_divergence=Descent(drawn.level, drawn.found, run).kl_divergence())


def _shortened(model: KernelMap) -> KernelMap:
    """The places with only the digits of float32, so that they are saved at half size."""
    places = replace(model.coefficients, matrix=shortened(model.coefficients.matrix))
    return with_short_inverse(replace(model, coefficients=places))
