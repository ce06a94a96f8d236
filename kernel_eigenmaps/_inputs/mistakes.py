"""Input that is valid, but not what was meant: refused if that is certain, and else warned of."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Matrix, dense, paired_squared_distances
from .._core.errors import warn
from .._core.metric import MANHATTAN_NAMES, Metric
from .._search import TreeIndex

_FEWEST_ROWS = 10  # in a square table of fewer rows, any pattern may be chance
_SAMPLE_ROWS = 200  # a table is judged by this many of its rows
_SAMPLE_PAIRS = 2000  # this many pairs of entries are compared; more would tell a fainter pattern
_UNSCALED_NAMES = (
    *MANHATTAN_NAMES,
    "euclidean",
    "l2",
    "sqeuclidean",
    "chebyshev",
    "minkowski",
    "nan_euclidean",
)
_SEVERAL_COLUMNS = 4  # fewer columns than this may be coordinates in space, which need no scaling
# One or two columns decide the distances if they hold this share of the variance. A lower share
# would warn of ordinary tables.
_NEARLY_ALL = 0.97
_ALIKE = 0.5  # neighbouring channels of a spectrum correlate at least this much
# Of two edges, the longer weighs more this often if the weights are likely, or surely, distances.
_RISING, _SURELY_RISING = 0.7, 0.97
_TO_SIMILARITIES = "1 / d, or exp(-d**2 / t), for each distance d that is an edge"


def check_y_is_no_graph(
    y: Any, n_rows: int, remedy: str = "To use it, write fit(X, graph=W)"
) -> None:
    """A square y may also be a pipeline's targets, but those are not symmetric."""
    shape = getattr(y, "shape", None)
    if isinstance(y, list) and y and isinstance(y[0], list):
        shape = len(y), len(y[0])
    if n_rows <= 2 or shape != (n_rows, n_rows):
        return
    message = (
        f"The second argument is y, which is ignored, but its shape {shape} is that of a graph."
    )
    table = sparse.csr_array(y) if sparse.issparse(y) else np.asarray(y)
    if n_rows >= _FEWEST_ROWS and table.dtype.kind in "biuf":
        own, mirrored = (dense(side[:_SAMPLE_ROWS]) for side in (table, table.T))
        has_edges = np.count_nonzero(own) > len(own)  # classes as one-hot rows have one entry each
        if has_edges and (sparse.issparse(y) or np.allclose(own, mirrored)):
            raise ValueError(f"{message} {remedy}.")
    warn(f"{message} {remedy}.")


def warn_if_pairwise(X: Matrix) -> None:
    """Warn if X looks like a table of pairs: X[i, j] equals X[j, i] far too often for chance."""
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


def check_not_distances(weights: Matrix, name: str, points: Matrix | None) -> None:
    """Judge whether the weights are distances, by the ``points`` or by their own shape."""
    share = None if points is None else _share_rising_with_length(weights, points)
    remedy = (
        f"Pass {_TO_SIMILARITIES}. LaplacianEigenmap takes the distances themselves as X, with "
        "metric='precomputed'."
    )
    is_falling = share is not None and share < 0.4
    if (share or 0) > _SURELY_RISING or (not is_falling and _is_a_table_of_distances(weights)):
        raise ValueError(
            f"{name} holds distances, but must hold similarities: the larger, the closer. {remedy}"
        )
    if (share or 0) > _RISING:
        warn(
            f"{name} looks like distances, but is taken as similarities: the larger, the closer. "
            + remedy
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
    """Whether the centred table's large eigenvalues are negative, as those of distances are."""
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


def warn_if_few_columns_decide(X: Matrix, metric: Metric, names: list[Any] | None) -> None:
    """Warn of a table whose distances are those of one or two columns, for want of scaling."""
    adds_columns = metric.name in _UNSCALED_NAMES and "w" not in metric.params
    if not adds_columns or sparse.issparse(X) or X.shape[0] < 2 * _FEWEST_ROWS:
        return
    sample = X[:: len(X) // _SAMPLE_ROWS + 1].astype(np.float64)
    sample = np.where(np.isnan(sample), np.fmin.reduce(sample), sample)
    ordered = np.sort(np.nan_to_num(sample), axis=0)
    low, high = ordered[len(sample) // 20], ordered[-1 - len(sample) // 20]  # without outliers
    varying = np.flatnonzero(ordered[-1] > ordered[0])
    if len(varying) < _SEVERAL_COLUMNS:
        return
    # A column that is mostly one value has no outliers to leave out.
    low, high = np.where(high > low, low, ordered[0]), np.where(high > low, high, ordered[-1])
    sample = sample.clip(low, high)[:, varying]
    sample = sample / np.abs(sample).max()
    variances = sample.var(axis=0)
    top = np.argsort(-variances)
    is_a_pair = variances[top[1]] > max(10 * variances[top[2]], (1 - _NEARLY_ALL) * variances.sum())
    top = top[: 2 if is_a_pair else 1]
    if variances[top].sum() <= _NEARLY_ALL * variances.sum():
        return
    is_count = (ordered[:, varying[top]] % 1 == 0).all() and np.ptp(ordered[:, varying[top]]) > 1
    if _is_peak(sample, top[0]) or (not is_count and _leads_by_design(variances, top)):
        return
    labels = " and ".join(repr(int(at) if names is None else names[at]) for at in varying[top])
    warn(
        f"{'Column' if len(top) == 1 else 'Columns'} {labels} of X: "
        f"{variances[top].sum() / variances.sum():.1%} of the variance lies there, so the other "
        "columns hardly count in a distance. Scale the columns, as with StandardScaler, and drop "
        "any that is an ID."
    )


def _leads_by_design(variances: Array, top: Array) -> bool:
    """Whether the columns look like principal components, or begin with coordinates in space."""
    if top.max() >= len(top):
        return False
    are_falling = (variances[1:] <= 2 * np.minimum.accumulate(variances)[:-1]).all()
    return bool(are_falling or variances[1] > variances[0] / 100)


def _is_peak(sample: Array, at: int) -> bool:
    """Whether both columns beside this one rise and fall with it, as in a spectrum or an image."""
    if not 0 < at < sample.shape[1] - 1:
        return False
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool(np.corrcoef(sample[:, at - 1 : at + 2].T)[1].min() > _ALIKE)
