"""Telling when float32 cannot hold the differences between rows that a step goes by."""

from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.preprocessing import MinMaxScaler, RobustScaler, StandardScaler

from ..._core.arrays import Array
from ..._core.errors import warn
from ..._maps import KernelMap, LinearMap

_HALF_STEP = 2.0**-24  # of a number: the most that float32 rounds it by
_HARMLESS = 0.02  # of a column's spread, or of the kernels' spacing


def warn_if_too_coarse(step: Any, name: str, rounding_step: str) -> None:
    """``step`` is one of our maps, or an estimator of scikit-learn's.

    Its values are rounded by the graph's input, unless a ``rounding_step`` is named.
    """
    errors = np.abs(_relative_sizes(step)) * _HALF_STEP
    remedy = "Pass dtype=numpy.float64 to to_onnx, or subtract"
    if rounding_step:
        remedy = f"The step {rounding_step} works in float32 whatever dtype is, so subtract"
    if np.linalg.norm(errors) > _HARMLESS:
        warn(
            f"float32 is too coarse for what this {name} takes: its values are so far from zero, "
            f"as Unix times are, that rounding would move the rows. {remedy} the offset before "
            "the fit."
        )


def _relative_sizes(step: Any) -> Array:
    """The columns' usual values, in units of the differences that matter to the step."""
    if isinstance(step, KernelMap):
        space = step.basis.subspace.space
        return np.asarray(space.origin[space.varying] / (space.scale * step.novelty_radius))
    if isinstance(step, LinearMap):
        return step.intercept  # which undoes the offsets, in coordinates of size 1
    if isinstance(step, StandardScaler) and step.var_ is not None:
        return np.asarray(step.mean_ / np.where(step.var_ > 0, step.scale_, np.inf))
    if isinstance(step, PCA):
        return np.asarray(step.components_ @ step.mean_ / np.sqrt(step.explained_variance_.mean()))
    if isinstance(step, RobustScaler) and step.with_centering and step.with_scaling:
        return np.asarray(step.center_ / step.scale_)
    if isinstance(step, MinMaxScaler):
        return np.asarray(step.data_min_ / np.where(step.data_range_ > 0, step.data_range_, np.inf))
    return np.zeros(1)
