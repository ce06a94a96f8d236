"""Scaling, choosing and judging the coordinates of an embedding."""

import numpy as np

from .._core.arrays import TINY, Array, csr_from_rows
from .._search import make_index
from .iteration import SHIFT

# Eigenvalues within this ratio may change places in another sample of the same data.
_CLOSE_EIGENVALUES = 1.05
_INDEPENDENCE_ROWS = 2000  # a column is judged on this many rows, each of which costs a search
_INDEPENDENCE_NEIGHBORS = 10  # fewer neighbours predict with more noise, and more with more blur
# A column is independent if the columns already taken leave over this share of its variance
# unexplained.
_INDEPENDENT_SHARE = 0.5


def signs(Y: Array) -> Array:
    """For each column, the sign of its entry of largest magnitude."""
    return np.where(Y.max(axis=0) >= -Y.min(axis=0), 1.0, -1.0)


def output_factors(Y: Array, degrees: Array) -> Array:
    """The factors that give each column unit degree-weighted mean square and its sign."""
    Y = np.asfortranarray(Y)  # tall and narrow, so it is far quicker to reduce by columns
    peaks = np.abs(Y).max(axis=0)
    peaks[peaks == 0] = 1
    sizes = peaks * np.sqrt(degrees @ np.square(Y / peaks) / degrees.sum())
    return np.asarray(signs(Y) / np.where(sizes > 0, sizes, 1))


def residual_products(
    Y: Array, values: Array, vectors: Array, count: int, degrees: Array, components: Array
) -> Array:
    """The inner products of the columns' residuals, after each column is scaled to unit length.

    A residual is the part of a column that lies outside the graph's lowest eigenvectors. Those are
    the constants on each component, the first ``count`` of the D-orthonormal ``vectors``, and any
    later one whose eigenvalue is close to the last of them.
    """
    members = csr_from_rows(degrees, components, components.max() + 1).T
    means = (members @ Y) / members.sum(axis=1)[:, None]
    weighted = Y * degrees[:, None]
    total = weighted.T @ Y
    wanted = (values <= _CLOSE_EIGENVALUES * values[count - 1] + SHIFT) & (
        np.arange(len(values)) >= len(means) - 1
    )
    along = np.vstack(
        [np.sqrt(members.sum(axis=1))[:, None] * means, (vectors.T @ weighted)[wanted]]
    )
    lengths = np.sqrt(np.maximum(total.diagonal(), TINY))
    products = (total - along.T @ along) / lengths / lengths[:, None]
    # A column of zeros gets a residual of 1.
    products[np.diag_indices(len(products))] += total.diagonal() < TINY
    return np.asarray(products)


def residuals_from(products: Array) -> Array:
    """For each column, the share of its length that lies outside the lowest eigenvectors."""
    return np.asarray(np.sqrt(products.diagonal().clip(0, 1)))


def independent_columns(Y: Array, count: int) -> Array:
    """The first ``count`` columns of which none is a function of those before it.

    A column is predicted from its values at each row's nearest neighbours in the columns
    already taken. If none is left that escapes this, the least predictable is taken.
    """
    if count == Y.shape[1]:
        return np.arange(count)
    spread = Y.std(axis=0)
    Y = (Y - Y.mean(axis=0)) / np.where(spread > 0, spread, 1)
    Y = Y[:: len(Y) // _INDEPENDENCE_ROWS + 1]
    k = min(_INDEPENDENCE_NEIGHBORS + 1, len(Y))
    taken = [0]
    while len(taken) < count:
        neighbors = make_index(Y[:, taken]).query(Y[:, taken], k)[1][:, 1:]
        unexplained = np.square(Y - Y[neighbors].mean(axis=1)).mean(axis=0)
        unexplained[taken] = -1
        new = unexplained > _INDEPENDENT_SHARE
        taken.append(int(new.argmax() if new.any() else unexplained.argmax()))
    return np.sort(taken)
