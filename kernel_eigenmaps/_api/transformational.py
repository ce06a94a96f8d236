"""Brand's transformational embedding, for any graph and any features."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.arrays import Array, Matrix, output_dtype
from .._core.runner import Runner
from .._inputs.graphs import read_edges
from .._inputs.parameters import check_parameters
from .._inputs.rows import read_finite
from .._saving import saved_by_name
from .._solve import Coefficients, Features, Sums, require_modes, solve_variant, standardized


@saved_by_name
@dataclass(frozen=True, eq=False)
class TransformationalEmbedding:
    """The result of `transformational_embedding`.

    Attributes
    ----------
    embedding : ndarray of shape (n_samples, n_components)
        The coordinates of the rows of Z.
    eigenvalues : ndarray of shape (n_components,)
        Their eigenvalues μ in the last solve, ascending.
    """

    embedding: Array
    eigenvalues: Array
    _coefficients: Coefficients = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        state, held = dict(vars(self)), self._coefficients
        del state["_coefficients"]
        saved = {"coefficients": held.matrix, "intercept": held.intercept, "divisor": held.divisor}
        return state | {"_readout": saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        saved = state.pop("_readout")  # a dict, or in the oldest pickles an object
        saved = saved if isinstance(saved, dict) else vars(saved)
        held = Coefficients(saved["coefficients"], saved["intercept"], saved["divisor"])
        vars(self).update(state, _coefficients=held)

    def transform(self, Z_new: Any) -> Array:
        """Map rows of the same features, shape (n_new, J), to (n_new, n_components)."""
        Z = read_finite(Z_new, "Z_new")
        expected = len(self._coefficients.matrix)
        if Z.shape[1] != expected:
            raise ValueError(f"Z_new has {Z.shape[1]} features, but Z had {expected} features.")
        return self._coefficients.on(_features(Z), Runner(), output_dtype(Z))


def transformational_embedding(
    W: Any, Z: Any, n_components: int = 2, *, variant: str = "reweighted"
) -> TransformationalEmbedding:
    """Embed the graph W by a linear map of features Z: solve (ZᵀWZ) v = λ (ZᵀDZ) v.

    Parameters
    ----------
    W : array-like or sparse matrix of shape (n_samples, n_samples)
        Nonnegative, symmetric similarities, used as they are.
    Z : array-like or sparse matrix of shape (n_samples, J)
        Any features of the vertices. Dependent columns are allowed; there is no ridge.
    n_components : int, default=2
        The number of coordinates.
    variant : {"raw", "affine", "reweighted", "stochastic"}, default="reweighted"
        With V = [v₂ … v_{d+1}]: Vᵀz; the same after appending 1 to z; Vᵀz / v₁ᵀz; or a second
        solve on z / v₁ᵀz. All four give one map if the columns of Z span the constant.

    Returns
    -------
    TransformationalEmbedding
        With ``embedding``, ``eigenvalues`` and ``transform(Z_new)``.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_eigenmaps import transformational_embedding
    >>> path = np.eye(3, k=1) + np.eye(3, k=-1)
    >>> transformational_embedding(path, np.eye(3)).eigenvalues.round(6)
    array([1., 2.])
    """
    check_parameters({"n_components": n_components, "variant": variant})
    Z = read_finite(Z, "Z")
    weights = read_edges(W, Z.shape[0])
    run, features = Runner(), _features(Z)
    sums = Sums.of(features, weights, None, run)
    values, coefficients = solve_variant(features, weights, sums, n_components, variant, None, run)
    require_modes(values, n_components, "the rank of Z", "add features to Z")
    coefficients, embedding = standardized(coefficients, features, weights.sum(axis=1), run)
    return TransformationalEmbedding(embedding.astype(output_dtype(Z)), values, coefficients)


def _features(Z: Matrix) -> Features:
    return Features.of(Z.astype(np.float64, copy=False))
