"""Calibrating a reference's novelty, so that few new cells of a known type are flagged.

A PCA follows its own cells' noise, so new cells come out nearer to the origin than those do. A
threshold that suits the reference's own cells would never be reached. So the threshold is set by
cross-validation: the PCA and the centres are found again without some cells, which are then scored.
"""

from dataclasses import replace

import numpy as np

from .._basis import FEWEST_TO_MIX, Means, could_be_rows
from .._core.arrays import TINY, Array, row_blocks, shortened, squared_norms
from .._core.principal import principal_directions
from .._core.runner import Runner
from .._maps import KernelMap
from .._search import group_means
from .alarm import NEAREST_KERNELS, Alarm
from .model import AlarmSettings

_FLAGGED = 0.016  # the share of the held-out cells that are to lie above the threshold
# Each fold costs a PCA. With fewer folds, the cells that remain would be too unlike the whole
# reference.
_FOLDS = 8
_ENOUGH_HELD_OUT = 2000  # once this many cells have been scored, no further fold is tried
# With more genes than this, a fold's PCA is iterative. Exact ones would take most of the fit's
# time.
_EXACT_GENES = 256
_BLOCK_CELLS = 4096


def shrinkage(points: Array, gene_variances: Array) -> Array:
    """How much shorter each principal component is for a new cell than for those that it fits.

    A PCA follows its own cells' noise, and not that of new ones. This is the factor of Lee, Zou and
    Wright (2010), for noise that has the genes' mean variance.
    """
    aspect = len(gene_variances) / len(points)
    noise_edge = (1 + np.sqrt(aspect)) ** 2  # the greatest variance that noise alone would show
    seen = np.maximum(points.var(axis=0) / max(gene_variances.mean(), TINY), noise_edge)
    middle = (seen + 1 - aspect) / 2
    true = middle + np.sqrt(np.maximum(middle**2 - seen, 0))
    return np.asarray((true - 1) / (true + aspect - 1))


def fit_alarm(
    model: KernelMap,
    points: Array,
    expression: Array | None,
    factors: Array,
    rng: np.random.Generator,
    run: Runner,
) -> AlarmSettings:
    """Calibrate the alarm on a sample of the reference's cells.

    ``points`` are their components, and ``expression`` is what the PCA read, if there was one.

    ``factors`` is the `shrinkage` of the whole reference.
    """
    centers, cosine = model.usual_centers.in_input_space(), model.basis.subspace.space.cosine
    plain = Alarm(centers, np.ones(points.shape[1]), np.ones(len(centers)), cosine)
    owners = _nearest(plain, points, 1, run)[1][:, 0]
    middle, lengths = None, np.zeros(len(points))
    if expression is not None:
        middle = shortened(expression.mean(axis=0, dtype=float))
        lengths = squared_norms(expression - middle.astype(np.float32))
    alarm = _with_allowances(replace(plain, shrinkage=factors), points, lengths, owners, run)

    folds, scores = rng.permutation(len(points)) % _FOLDS, list[float]()
    for fold in np.unique(folds):
        if len(scores) < _ENOUGH_HELD_OUT:
            is_out = folds == fold
            scores += _held_out(points, expression, lengths, owners, is_out, cosine, rng, run)
    threshold = float(np.quantile(scores, 1 - _FLAGGED)) or 1.0
    return AlarmSettings(factors, shortened(alarm.allowances * threshold), middle)


def _held_out(
    points: Array,
    expression: Array | None,
    lengths: Array,
    owners: Array,
    is_out: Array,
    cosine: bool,
    rng: np.random.Generator,
    run: Runner,
) -> list[float]:
    """The scores of some cells, under an alarm that is made of the others alone."""
    factors = np.ones(points.shape[1])
    if expression is not None:
        seen = expression[~is_out]
        middle, count = seen.mean(axis=0), min(points.shape[1], len(seen))
        directions = principal_directions(seen, middle, count, rng, _EXACT_GENES)
        directions = directions.astype(expression.dtype)
        points = (expression @ directions - middle @ directions).astype(np.float64)
        factors = shrinkage(points[~is_out], seen.var(axis=0))
    known, owners = points[~is_out], np.unique(owners[~is_out], return_inverse=True)[1]
    centers, counts = group_means(known, owners, owners.max() + 1)
    if len(known) >= FEWEST_TO_MIX and len(bare := could_be_rows(centers, counts, known)):
        rows = np.arange(len(known))  # as in the map's own centres
        centers[bare] = Means.plain(counts).mix(bare, centers[bare], known, rows, rng, run) @ known
    alarm = Alarm(centers, factors, np.ones(len(centers)), cosine)
    alarm = _with_allowances(alarm, known, lengths[~is_out], owners, run)
    return list(alarm(points[is_out], (lengths - squared_norms(points))[is_out].clip(0)))


def _with_allowances(
    alarm: Alarm, points: Array, lengths: Array, owners: Array, run: Runner
) -> Alarm:
    """Set the allowances so that a usual one of these cells would score about 1 as a new cell.

    A kernel's allowance is the geometric mean of two distances: that of its own cells, and that of
    the usual cell. The first alone would hide a strange cell that lies near a sparse type. The
    second alone would flag the cells of that type.
    """
    as_new = points * alarm.shrinkage
    distances, kernels = _nearest(alarm, as_new, NEAREST_KERNELS + 1, run)
    is_other = kernels != owners[:, None]  # a new cell has no part in any centre
    is_other[:, NEAREST_KERNELS:] &= ~is_other.all(axis=1, keepdims=True)
    means = (distances * is_other).sum(axis=1) / is_other.sum(axis=1).clip(1)
    heights = (lengths - squared_norms(as_new - as_new.mean(axis=0))).clip(0)
    means = alarm.with_heights(means, heights)
    usual = float(np.median(means)) or 1.0
    local = group_means(means[:, None], owners, len(alarm.centers))[0][:, 0]
    return replace(alarm, allowances=np.sqrt(usual * np.where(local > 0, local, usual)))


def _nearest(alarm: Alarm, points: Array, count: int, run: Runner) -> tuple[Array, Array]:
    parts = run.map(
        lambda b: alarm.nearest(points[b], count), row_blocks(len(points), _BLOCK_CELLS)
    )
    distances, kernels = map(np.vstack, zip(*parts, strict=True))
    return distances, kernels
