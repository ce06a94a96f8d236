"""Warnings for input that is valid, and most likely not what was meant."""

from typing import Any

import numpy as np

from .._core.arrays import Array, Matrix, dense, paired_squared_distances
from .._core.errors import warn
from .._search import TreeIndex

_FEWEST_ROWS = 10  # in a smaller square, any pattern may be chance
_SAMPLE_ROWS = 200  # that a table is judged by
_SAMPLE_PAIRS = 2000  # of entries that are compared; more tell a fainter pattern
_TO_SIMILARITIES = "1 / d, or exp(-d**2 / t), for each distance d that is an edge"


def warn_if_y_is_a_graph(
    y: Any, n_rows: int, remedy: str = "To use it, write fit(X, graph=W)"
) -> None:
    shape = getattr(y, "shape", None)
    if isinstance(y, list) and y and isinstance(y[0], list):
        shape = len(y), len(y[0])
    if n_rows > 2 and shape == (n_rows, n_rows):
        warn(
            f"The second argument is y, which is ignored, but its shape {shape} is that of a "
            f"graph. {remedy}."
        )


def warn_if_pairwise(X: Matrix) -> None:
    """A table of pairs repeats X[i, j] at X[j, i] far more often than chance has it."""
    size = X.shape[0]
    if size != X.shape[1] or size < _FEWEST_ROWS:
        return
    rng = np.random.default_rng(0)
    sampled = rng.permutation(size)[:_SAMPLE_ROWS]
    rows, columns = X[sampled].nonzero()
    chosen = rng.permutation(np.flatnonzero(sampled[rows] != columns))[:_SAMPLE_PAIRS]
    rows, columns = sampled[rows[chosen]], columns[chosen]
    if len(rows) < 2 * _FEWEST_ROWS:
        return
    values, others = _entries(X, rows, columns), rng.integers(size, size=len(rows))
    mirrored = np.isclose(values, _entries(X, columns, rows), 1e-4, 0).mean()
    chance = np.isclose(values, _entries(X, columns, others), 1e-4, 0).mean()
    noise = 2.5 / np.sqrt(len(rows))
    if mirrored > chance + 0.1 + noise or (mirrored == 1 and chance < 1 - noise):
        warn(
            "X is square and looks like distances or similarities between its rows, but is taken "
            "as features. For distances set metric='precomputed', and for similarities "
            "metric='affinity', in LaplacianEigenmap or KernelSpectralClustering. With the "
            "features as X, similarities W go in fit(X, graph=W)."
        )


def warn_if_distances(weights: Matrix, name: str, points: Matrix | None) -> None:
    """Judge the weights by the distances between the ``points``, or else by their own shape."""
    share = None if points is None else _share_rising_with_length(weights, points)
    rising = share is not None and share > 0.7
    falling = share is not None and share < 0.4
    if rising or (not falling and _is_a_table_of_distances(weights)):
        warn(
            f"{name} looks like distances, but is taken as similarities: the larger, the closer. "
            f"Pass {_TO_SIMILARITIES}, or the distances as X with metric='precomputed'."
        )


def warn_if_features(new: Array, embedding: Array, n_features: int | None) -> None:
    """Warn if the points to draw over an embedding are rows that were never transformed."""
    width, n_components = new.shape[1], embedding.shape[1]
    if n_features is None:
        suspect = width > n_components and _lies_off(new, embedding)
    elif width == n_features:  # they could also be the first few coordinates
        suspect = width > n_components or _lies_off(new, embedding)
    else:
        suspect = False
    if suspect:
        warn(
            f"new has {width} columns and looks like features, but is drawn as coordinates. "
            "Pass model.transform(X_new)."
        )


def _lies_off(new: Array, embedding: Array) -> bool:
    """Whether most of the new points are far from all the fitted ones, as drawn."""
    shown = min(new.shape[1], embedding.shape[1], 2)
    index, sample = TreeIndex(embedding[:, :shown]), slice(None, None, len(new) // _SAMPLE_ROWS + 1)
    gaps = index.query(new[sample, :shown], 1)[0]
    spacing = index.query(index.points[:: len(embedding) // _SAMPLE_ROWS + 1], 2)[0][:, 1]
    return bool(
        np.median(gaps) > max(9 * np.median(spacing), 1e-3 * index.points.var(axis=0).sum())
    )


def _entries(X: Matrix, rows: Array, columns: Array) -> Array:
    return dense(X[rows, columns]).ravel().astype(np.float64)


def _share_rising_with_length(weights: Matrix, points: Matrix) -> float | None:
    """Of two edges at one vertex, how often the longer weighs more; None if it cannot be told."""
    rng, counts = np.random.default_rng(0), np.diff(weights.indptr)
    if counts.max() < 2:
        return None
    rows = rng.choice(np.flatnonzero(counts > 1), min(_SAMPLE_PAIRS, weights.nnz))
    edges = weights.indptr[rows] + rng.integers(counts[rows], size=(2, len(rows)))
    first, second = (
        paired_squared_distances(points, rows, points, weights.indices[e]) for e in edges
    )
    agreement = np.sign(first - second) * np.sign(weights.data[edges[0]] - weights.data[edges[1]])
    told = np.count_nonzero(agreement)
    return float(np.sum(agreement > 0) / told) if told >= 100 else None


def _is_a_table_of_distances(weights: Matrix) -> bool:
    """Once centred, distances have a few large negative eigenvalues, and similarities positive."""
    size = weights.shape[0]
    if size < _FEWEST_ROWS or weights.nnz < 0.9 * size * (size - 1):
        return False
    step = size // _SAMPLE_ROWS + 1
    table = dense(weights[::step][:, ::step])
    table = table / (table.max() or 1)
    if table.diagonal().max() > 1e-6:
        return False
    table -= table.mean(axis=0)
    table -= table.mean(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(table)
    return bool(-values[0] > 4 * max(values[-1], abs(np.median(values))))
