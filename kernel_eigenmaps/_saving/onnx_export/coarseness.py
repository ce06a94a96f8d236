"""Telling where float32 would round away the differences between rows that matter to a model."""

from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.preprocessing import MinMaxScaler, RobustScaler, StandardScaler

from ..._core.arrays import Array
from ..._maps import KernelMap, LinearMap

_USUAL_ERROR = 2.0**-25  # float32 rounds a number by about this share of it
# Rounding is harmless below this share of the spread. A picture can be ten times as steep as its
# rows' spread suggests, and a move by a hundredth of it would show.
_HARMLESS = 1e-3


def is_too_coarse(step: Any) -> bool:
    """Whether float32 is too coarse for ``step``: one of our maps, or a scikit-learn estimator."""
    return bool(np.sqrt(np.square(_relative_sizes(step)).mean()) * _USUAL_ERROR > _HARMLESS)


def _spread(model: KernelMap) -> float:
    """That of a usual column, in working units."""
    centers = model.usual_centers.points
    spread = np.sqrt(centers.var(axis=0).mean()) if isinstance(centers, np.ndarray) else 0
    return float(spread) or model.novelty_radius


def _relative_sizes(step: Any) -> Array:
    """The columns' usual values, in units of the differences that matter to the step."""
    if isinstance(step, KernelMap):
        space = step.basis.subspace.space
        return np.asarray(space.origin[space.varying] / (space.scale * _spread(step)))
    if isinstance(step, LinearMap):
        return step.intercept  # the intercept undoes the offsets, in coordinates of size 1
    if isinstance(step, StandardScaler) and step.var_ is not None:
        return np.asarray(step.mean_ / np.where(step.var_ > 0, step.scale_, np.inf))
    if isinstance(step, PCA):
        return np.asarray(step.components_ @ step.mean_ / np.sqrt(step.explained_variance_.mean()))
    if isinstance(step, RobustScaler) and step.with_centering and step.with_scaling:
        return np.asarray(step.center_ / step.scale_)
    if isinstance(step, MinMaxScaler):
        return np.asarray(step.data_min_ / np.where(step.data_range_ > 0, step.data_range_, np.inf))
    return np.zeros(1)
