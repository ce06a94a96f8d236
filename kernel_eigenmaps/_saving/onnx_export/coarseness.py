"""Warning when float32 would round away the differences between rows that matter to a step."""

from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.preprocessing import MinMaxScaler, RobustScaler, StandardScaler

from ..._core.arrays import Array
from ..._core.errors import warn
from ..._maps import KernelMap, LinearMap

_HALF_STEP = 2.0**-24  # float32 rounds a number by at most this share of it
# Rounding is harmless below this share of a column's spread, or the kernels' spacing.
_HARMLESS = 0.02


def warn_if_too_coarse(step: Any, name: str, rounding_step: str) -> None:
    """Warn if float32 is too coarse for ``step``: one of our maps, or a scikit-learn estimator.

    The rounding happens at the graph's input, or else in the ``rounding_step`` that is named.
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
