"""The squared distances from points of the subspace to the kernels that act on them."""

import numpy as np

from ..._basis import Basis, SparseCenters
from ..._core.arrays import FEW_COLUMNS, Array, dense, squared_norms
from ..._core.runner import Runner
from ..._search import query_all
from .graph import OnnxGraph

_SPARE = 3  # this many more kernels are listed, in case rounding has misordered the last few
_TRUSTED = 2000  # a squared distance this many rounding errors long is ranked reliably
# The most values in one row's shortlist of centres. Beyond this, a float64 product is used instead:
# it saves that memory, but is slower for a single row.
_MOST_LISTED_VALUES = 2048
# If 2σ² is this many times a product's rounding error, the weights keep about the digits of
# float32.
_ACCURATE = 1e6
_MOST_DENSE_VALUES = 2**27  # this is 1 GB in float64, and ONNX allows a file of 2 GB


def to_all_kernels(graph: OnnxGraph, points: str, basis: Basis) -> str:
    """The squared distances to every kernel, of shape (n, K)."""
    if basis.subspace.n_dims <= FEW_COLUMNS:
        return _by_subtraction(graph, points, graph.table(basis.centers.points))
    return _plus_lengths(graph, _exact_scores(graph, points, basis), points)


def to_nearest_kernels(graph: OnnxGraph, points: str, basis: Basis, count: int) -> tuple[str, str]:
    """The squared distances to the ``count`` nearest kernels, ascending, and their numbers.

    Among few features, a quick product makes a shortlist, which is then measured by subtraction.
    Among many, that would hold ``count`` copies of the batch, so a float64 product does it all.
    """
    centers = basis.centers.points
    is_wide = (count + _SPARE) * basis.subspace.n_dims > _MOST_LISTED_VALUES
    if isinstance(basis.centers, SparseCenters) or (is_wide and _is_accurate(basis)):
        scores, nearest = graph.smallest(_exact_scores(graph, points, basis), count)
        return _plus_lengths(graph, scores, points), nearest
    table, dtype = graph.table(centers), _type_that_ranks(basis, count)
    if dtype is None:
        return graph.smallest(_by_subtraction(graph, points, table), count)
    scores = _scores(graph, points, table, centers, dtype)
    listed = graph.smallest(scores, min(count + _SPARE, basis.n_kernels))[1]
    measured = _by_subtraction(graph, points, graph.add("Gather", table, listed))
    squared, order = graph.smallest(measured, count)
    return squared, graph.add("GatherElements", listed, order, axis=1)


def _is_accurate(basis: Basis) -> bool:
    """Whether a float64 product's rounding is nothing beside the kernels' width."""
    rounding = np.finfo(float).eps * squared_norms(basis.centers.points).max()
    return bool(_ACCURATE * rounding < basis.two_sigma_squared)


def _type_that_ranks(basis: Basis, count: int) -> type | None:
    """The narrowest float type in which a product still ranks the neighbours; None if none does.

    A product's rounding grows with the distance from the origin.
    """
    count = min(count + _SPARE, basis.n_kernels)
    reach = query_all(basis.centers.index, basis.centers.points, count, Runner())[0][:, -1]
    for dtype in (np.float32, np.float64):
        if (reach >= _TRUSTED * np.finfo(dtype).eps * squared_norms(basis.centers.points)).all():
            return dtype
    return None


def _plus_lengths(graph: OnnxGraph, scores: str, points: str) -> str:
    return graph.add("Add", scores, graph.add("ReduceSumSquare", points, [1]))


def _scores(graph: OnnxGraph, points: str, centers: str, values: Array, dtype: type) -> str:
    """|c|² - 2 u·c: the squared distances, less |u|². The ``centers`` hold these ``values``."""
    if dtype is not np.float64:
        points, centers = graph.cast(points, dtype), graph.cast(centers, dtype)
    lengths = np.einsum("ij,ij->i", values, values, dtype=np.float64).astype(dtype)
    return graph.add("Gemm", points, centers, lengths, alpha=-2.0, transB=1)


def _by_subtraction(graph: OnnxGraph, points: str, centers: str) -> str:
    offsets = graph.add("Sub", graph.add("Unsqueeze", points, [1]), centers)
    return graph.add("ReduceSumSquare", offsets, [2], keepdims=0)


def _exact_scores(graph: OnnxGraph, points: str, basis: Basis) -> str:
    """`_scores` in float64, for all the kernels."""
    centers = basis.centers.points
    if not isinstance(basis.centers, SparseCenters):
        return _scores(graph, points, graph.table(centers), centers, np.float64)
    used = np.unique(centers.indices)
    if basis.n_kernels * len(used) > _MOST_DENSE_VALUES:
        raise ValueError(
            f"ONNX has no sparse product, and this model's {basis.n_kernels:,} centres in "
            f"{len(used):,} features are too large as a dense table. Lower n_kernels, or reduce "
            "the features first, as with TruncatedSVD."
        )
    centers = dense(basis.centers.stored[:, used])
    points = graph.add("Gather", points, used, axis=1)
    return _scores(graph, points, graph.table(centers), centers, np.float64)
