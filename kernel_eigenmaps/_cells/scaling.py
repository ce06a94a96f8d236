"""Working out what scanpy's ``pp.scale`` did to a matrix of expression.

It leaves each gene's mean and deviation in ``var``. It does not say which layer it scaled, whether
it centred, or where it clipped. Since then cells may have been dropped, or the matrix replaced. So
all of that is read from the values.
"""

from typing import Any

import numpy as np

from .._core.arrays import Array, shortened
from .blocks import Summary
from .model import GeneScaling
from .survey import Survey

_ROUNDING = 1e-4  # the relative error of a float32 value that is scaled and then unscaled
_CLEARLY = 4  # one explanation of the values must fit this many times better than the next


class UnusableError(ValueError):
    """These values cannot serve a reference, though others of the same AnnData may."""


def no_scaling(n_genes: int) -> GeneScaling:
    return GeneScaling(np.zeros(n_genes), np.ones(n_genes), -np.inf, np.inf)


def scaling_of(
    survey: Survey, var: Any, used: Array, summary: Summary, sample: Array
) -> GeneScaling:
    """How the ``used`` genes were scaled. ``summary`` and ``sample`` are of those genes."""
    if "mean" not in var or "std" not in var:
        if any(str(column).startswith(("std of ", "std with mask")) for column in var):
            raise UnusableError("it was scaled with mask_obs, so its cells are not in one form")
        return no_scaling(len(used))
    all_means, all_deviations = (np.asarray(var[name], np.float64) for name in ("mean", "std"))
    means, deviations = shortened(all_means[used]), shortened(all_deviations[used])
    if not (np.isfinite(means).all() and (deviations > 0).all()):
        return no_scaling(len(used))
    done = _told_by_counts(sample, means, deviations) or _told_by_moments(
        summary, sample, means, deviations
    )
    if done == "nothing":
        return no_scaling(len(used))
    is_centered = done == "centred"
    high = _clipped_at(survey, all_means, all_deviations, is_centered)
    low = -high if is_centered and summary.least >= -high else -np.inf
    return GeneScaling(means * is_centered, deviations, low, high)


def unscaled(values: Array, scaling: GeneScaling) -> Array:
    """The values before the scaling. A clipped one is rounded up, so that a count stays whole."""
    is_clipped = (values <= scaling.low) | (values >= scaling.high)
    values = values * scaling.scale + scaling.shift
    values[np.abs(values) < _ROUNDING * np.abs(scaling.shift)] = 0
    return np.where(is_clipped, np.ceil(values), values)


def has_shifted_zeros(sample: Array) -> bool:
    """Whether many genes have one negative least value in many cells, as after ComBat."""
    least = sample.min(axis=0)
    is_shifted = (least < 0) & ((sample == least).sum(axis=0) > 2)
    return bool(is_shifted.mean() > 0.25)


def _told_by_counts(sample: Array, means: Array, deviations: Array) -> str | None:
    """What scaling did, judged by two marks of counts that survive in any choice of cells.

    Most genes are zero in some cell. And a count of 1 has one value in all the genes of a cell.
    """
    least = sample.min(axis=0)
    if least.min() < 0:
        is_zero = np.abs(least * deviations + means) < _ROUNDING * np.abs(means)
        return "centred" if is_zero.mean() > 0.25 else None
    unclipped = np.where(sample < sample.max(), sample, 0)
    as_they_are, unscaled_again = _share_tied(unclipped), _share_tied(unclipped * deviations)
    if max(as_they_are, unscaled_again) < 0.5:
        return None
    return "nothing" if as_they_are >= unscaled_again else "not centred"


def _share_tied(sample: Array) -> float:
    """The share of the cells whose least positive value occurs in three genes or more."""
    positive = np.where(sample > 0, sample, np.inf)
    least = positive.min(axis=1, keepdims=True)
    n_tied = ((positive <= least * (1 + _ROUNDING)) & (sample > 0)).sum(axis=1)
    return float(np.mean(n_tied >= 3))


def _told_by_moments(summary: Summary, sample: Array, means: Array, deviations: Array) -> str:
    """What scaling did, judged by the means and deviations that each possibility predicts."""
    peaks = sample.max(axis=0)
    # Clipping at a low value has spoiled the moments, so only the sign can tell.
    if np.mean(peaks == peaks.max()) > 0.25 and len(peaks) > 8:
        return "centred" if summary.has_negatives else "not centred"
    ones = np.ones(len(means))
    expected = {"nothing": (means, deviations), "not centred": (means / deviations, ones)}
    if summary.least < 0:
        expected["centred"] = (0 * ones, ones)
    found = np.array([summary.means, summary.deviations])
    gaps = {done: np.median(np.abs(found - own).sum(axis=0)) for done, own in expected.items()}
    best, second = sorted(gaps, key=lambda done: gaps[done])[:2]
    if _CLEARLY * gaps[best] > gaps[second] > _ROUNDING:
        raise UnusableError("var['mean'] and var['std'] do not tell whether or how it was scaled")
    return best


def _clipped_at(survey: Survey, means: Array, deviations: Array, is_centered: bool) -> float:
    """The largest value, if clipping explains it better than chance does; else infinity."""
    largest = float(survey.peaks.max())
    genes = np.flatnonzero(survey.peaks == largest)
    is_round = np.float32(round(largest, 2)) == np.float32(largest)
    if not is_round and len(genes) == 1:
        return np.inf
    # A gene's peak was not clipped if its deviation is still exactly 1. Nor was it if only one cell
    # expresses the gene, even among a larger atlas: that cell's value is then the gene's variance
    # over its mean.
    has_unit_deviation = np.abs(survey.summary.deviations[genes] - 1) < _ROUNDING / 10
    mean, deviation = means[genes], deviations[genes]
    value = largest * deviation + mean * is_centered
    is_lone = np.abs(value * mean - deviation**2) < _ROUNDING * deviation**2
    return np.inf if (has_unit_deviation | is_lone).all() else largest
