"""Fitting a kernel map to given coordinates: the eigenmap's basis, with another way to find V.

An embedding such as UMAP's has islands. A soft blend of kernels drops points into the gaps between
them, and a sharp one makes steps in a smooth sheet. So each blend is tried on rows held out.
"""

from collections.abc import Callable

import numpy as np

from .._basis import Basis, BasisOptions, Inverse, Kernels, place_kernels
from .._core.arrays import Array, Matrix
from .._core.rows import Rows
from .._core.runner import Runner
from .._maps import KernelMap
from .._search import group_means
from .._solve import Readout, regress_robustly

# From soft to sharp: a factor on the kernels' automatic 2σ², and the most that are active.
_BLENDS = ((1.0, 20), (0.4, 16), (0.16, 12), (0.064, 8), (0.025, 6))
_MIDDLE = 2
# A row that lands beside its true place is mostly among its own kind, and one in a gap is not.
# So the sharpest blend is taken that is nearly as good as the best. Kernels with slopes
# follow a sheet, where sharpness only adds steps, and so take the softest.
_MARGIN = 1.1
_NEGLIGIBLE = 0.01  # an error, in the embedding's standard deviations
_TRIAL_FIT_ROWS = 8  # for each kernel; more do not change which blend is best
_SLOPE_RIDGE = 0.003
_STARVED = 0.01  # of one row's weight


def fit_extension(
    rows: Rows,
    coordinates: Array,
    n_kernels: int | str,
    n_active: int | str | None,
    rng: np.random.Generator,
    run: Runner,
) -> tuple[KernelMap, Array]:
    """The map that follows the ``coordinates`` of each input row, and the vertices' images."""
    by_vertex = group_means(coordinates, rows.vertex, len(rows.source))[0]
    middle = by_vertex.mean(axis=0)
    spread = float(np.sqrt(np.square(by_vertex - middle).mean())) or 1.0
    targets = (by_vertex - middle) / spread
    options = BasisOptions(
        n_kernels=n_kernels,
        centers=None,
        n_refine=5,
        bandwidth="auto",
        local_dim="auto",
        n_active=n_active,
        normalize_kernels=True,
    )
    with run.stage("placing kernels"):
        kernels = place_kernels(rows, options, 0, "follow", rng, run)
    blends = [_blended(kernels.basis, *blend, n_active == "auto") for blend in _BLENDS]

    def features(basis: Basis, vertices: Array) -> Matrix:
        if kernels.survey is None:
            return basis.matrix(rows.data, rows.source[vertices], run)
        return kernels.survey[vertices].features(basis, run)

    with run.stage("choosing the blend"):
        basis = blends[_best_blend(blends, kernels, features, targets, rng, run)]
    with run.stage("solving"):
        everyone = np.arange(len(targets))
        Z = features(basis, everyone)
        V = regress_robustly(Z, basis.local_dim + 1, targets, _ridge(kernels), run)
        starved = np.flatnonzero(Z.sum(axis=0)[~basis.is_slope] < _STARVED)
        if len(starved):
            _fill_in(V, starved, basis, features(blends[0], everyone), targets)
        readout = Readout(V * spread, middle)
        inverse = None
        if not basis.is_pairwise:
            inverse = Inverse.fit(basis, readout, rows.data, rows.distinct, run)
    model = KernelMap(
        basis, readout, inverse, kernels.novelty_radius, options, None, n_stray=kernels.n_stray
    )
    return model, readout(Z)


def _blended(basis: Basis, factor: float, most_active: int, may_cut: bool) -> Basis:
    n_active = min(basis.n_active, most_active) if may_cut and basis.is_sparse else basis.n_active
    return basis.with_blend(n_active, factor * basis.width)


def _ridge(kernels: Kernels) -> Array:
    """A slope costs as much as it would at a faint row one kernel's width from the centre."""
    return np.asarray(_SLOPE_RIDGE * kernels.basis.width * kernels.basis.is_slope)


def _best_blend(
    blends: list[Basis],
    kernels: Kernels,
    features: Callable[[Basis, Array], Matrix],
    targets: Array,
    rng: np.random.Generator,
    run: Runner,
) -> int:
    """The sharpest blend within the margin of the best; with slopes, the softest."""
    if kernels.trial is None:
        return _MIDDLE
    trial, block = kernels.trial, kernels.basis.local_dim + 1
    others = np.setdiff1d(np.arange(len(targets)), trial, assume_unique=True)
    others = rng.permutation(others)[: _TRIAL_FIT_ROWS * kernels.basis.n_kernels]

    def error(at: int) -> float:
        """The geometric mean, which a few rows on the wrong island do not decide."""
        Z = features(blends[at], others)
        V = regress_robustly(Z, block, targets[others], _ridge(kernels), run, quick=True)
        squared = np.square(features(blends[at], trial) @ V - targets[trial]).mean(axis=1)
        return float(np.exp(np.log(np.sqrt(squared) + _NEGLIGIBLE).mean()))

    errors = np.array([error(at) for at in range(len(blends))])
    good = np.flatnonzero(errors <= _MARGIN * errors.min())
    return int(good[0 if kernels.basis.local_dim else -1])


def _fill_in(V: Array, starved: Array, basis: Basis, soft: Matrix, targets: Array) -> None:
    """Give each kernel that is no row's nearest the mean of the rows around it, and no slopes."""
    block = basis.local_dim + 1
    constants = starved * block + basis.local_dim
    around = soft[:, constants]
    V.reshape(basis.n_kernels, block, -1)[starved] = 0
    V[constants] = around.T @ targets / around.sum(axis=0).clip(1e-290)[:, None]
