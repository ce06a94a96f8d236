"""Keeping a refit near an older picture of the same kind of rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from .._core.arrays import TINY, Array, Matrix, squared_norms
from .._maps import KernelMap
from .._solve import Coefficients
from .options import Fit


@dataclass(frozen=True)
class OldPicture:
    """Where an older model puts the rows of this fit, or a random sample of them."""

    data: Matrix  # the input rows
    places: Array  # (n, d)
    is_familiar: Array  # (n,) the rows that the old model does not find novel; at least one

    def drift(self, new_places: Array) -> float:
        """How far the familiar rows have moved, as a share of their old spread."""
        old = self.places[self.is_familiar]
        moves, spreads = new_places[self.is_familiar] - old, old - old.mean(axis=0)
        return float(np.sqrt(squared_norms(moves).mean() / (squared_norms(spreads).mean() + TINY)))

    def nearest_turn(self, new_places: Array) -> Array:
        """The orthogonal matrix that takes the familiar rows nearest to their old places."""
        familiar = self.is_familiar
        turn = linalg.orthogonal_procrustes(new_places[familiar], self.places[familiar])[0]
        return np.asarray(turn)


def turned(fit: Fit[Any], turn: Array) -> Fit[Any]:
    """The same eigenmap, with its coordinates multiplied by an orthogonal matrix.

    A new coordinate mixes the eigenvectors. Its Rayleigh quotient takes the eigenvalue's place.
    """
    assert fit.eigenvalues is not None
    products = fit.residual_products
    return replace(
        fit,
        model=_turned_map(fit.model, turn),
        eigenvalues=fit.eigenvalues @ np.square(turn),
        embedding=None if fit.embedding is None else fit.embedding @ turn,
        residual_products=None if products is None else turn.T @ products @ turn,
    )


def _turned_map(model: Any, turn: Array) -> Any:
    if model is None:
        return None
    if not isinstance(model, KernelMap):
        # Nyström's formula needs each eigenvector with its own eigenvalue, so the turn comes last.
        return replace(model, turn=turn)
    coefficients, inverse = model.coefficients, model.inverse
    assert isinstance(coefficients, Coefficients)
    coefficients = replace(
        coefficients, matrix=coefficients.matrix @ turn, intercept=coefficients.intercept @ turn
    )
    if inverse is not None:
        inverse = replace(inverse, images=inverse.images @ turn, slopes=inverse.slopes @ turn)
    return replace(model, coefficients=coefficients, inverse=inverse)
