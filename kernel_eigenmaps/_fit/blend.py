"""Choosing how many kernels act on a point, by trying each number on rows held out.

Noisy data of many dimensions wants a wide blend, which averages the noise away. Data in tight
groups wants a narrow one, which keeps each group's points out of the gaps between them.
"""

import numpy as np

from .._basis import Basis, Survey
from .._core.arrays import Array, Matrix, squared_norms
from .._core.runner import Runner
from .._search import group_means

_FEW, _MANY = 5, (32, 20, 12)  # active kernels
_FEW_MARGIN = 1.08  # few map fastest, so they may be this much worse than the best
# A trial row has pulled its neighbours towards itself, as an unseen row will not have. That
# flatters the narrower blends, so of the wide ones, the widest that is nearly the best is taken.
_MANY_MARGIN = 1.05
_WIDENING = 1.25  # the regression undoes blur, so it can bear more than the small problem can
_SPREAD_ROWS = 4096
_TIGHT_SHARE = 1 / 3  # the median row's edge length, over the root mean square
# A sparse tail can look like tight groups, but there narrow kernels serve the typical row worse.
_TIGHT_MARGIN = 1.03
_TIGHT_ACTIVE, _TIGHT_WIDTH = 8, 0.2


def _lies_in_tight_groups(targets: Array, weights: Matrix) -> bool:
    """Whether most rows' edges are very short in the embedding, beside a few between groups."""
    rows = slice(None, None, len(targets) // _SPREAD_ROWS + 1)
    edges, own = weights[rows], targets[rows]
    pulls = edges @ squared_norms(targets) - 2 * np.einsum("ij,ij->i", own, edges @ targets)
    spreads = np.maximum(pulls / edges.sum(axis=1) + squared_norms(own), 0)
    return bool(np.median(spreads) < _TIGHT_SHARE**2 * spreads.mean())


def with_best_blend(
    basis: Basis,
    survey: Survey,
    trial: Array,
    targets: Array,
    weights: Matrix,
    width_is_free: bool,
    run: Runner,
) -> Basis:
    """The basis with the ``n_active``, up to its own, that best predicts the ``trial`` rows.

    If the width is free, the kernels are widened, or narrowed where that keeps tight groups apart.
    """
    owners = survey.kernels[:, 0].astype(np.intp)
    owners[trial] = basis.n_kernels  # a group of their own, which no kernel learns from
    means, counts = group_means(targets, owners, basis.n_kernels + 1)
    known = np.column_stack([means, counts > 0])[:-1]
    held_out, wanted = survey[trial], targets[trial]

    def prediction(candidate: Basis) -> Array:
        blend = held_out.evaluate(candidate) @ known
        return np.asarray(blend[:, :-1] / np.maximum(blend[:, -1:], 1e-290))

    def row_errors(candidate: Basis) -> Array:
        predicted = prediction(candidate)
        # Blending means shrinks each coordinate, which the real fit will undo.
        sizes = np.square(predicted).sum(axis=0).clip(1e-290)
        predicted *= (predicted * wanted).sum(axis=0) / sizes
        return np.asarray(np.linalg.norm(predicted - wanted, axis=1))

    def typical_error(candidate: Basis) -> float:
        errors = np.linalg.norm(prediction(candidate) - wanted, axis=1)
        return float(np.exp(np.log(errors + 1e-290).mean()))

    if width_is_free and _lies_in_tight_groups(targets, weights):
        tight = basis.with_blend(_TIGHT_ACTIVE, _TIGHT_WIDTH * basis.width)
        wide = basis.with_blend(min(basis.n_active, _MANY[1]), basis.width)
        if typical_error(tight) <= _TIGHT_MARGIN * typical_error(wide):
            return tight
    width = _WIDENING * basis.width if width_is_free else basis.width
    counts_tried = [_FEW, *(count for count in _MANY if count <= basis.n_active)]
    mean_errors = np.array([row_errors(basis.with_blend(m, width)).mean() for m in counts_tried])
    margins = [_FEW_MARGIN] + [_MANY_MARGIN] * (len(counts_tried) - 1)
    first_good = np.argmax(mean_errors <= mean_errors.min() * np.array(margins))
    return basis.with_blend(counts_tried[first_good], width)
