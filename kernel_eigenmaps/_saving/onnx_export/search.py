"""The squared distances from points of the subspace to the kernels that act on them."""

import numpy as np
from scipy import sparse

from ..._basis import Basis
from ..._core.arrays import FEW_COLUMNS, Array, dense, squared_norms
from ..._core.runner import Runner
from ..._search import query_all
from .graph import OnnxGraph

_SPARE = 3  # kernels beyond those needed, in case rounding has misordered the last few
_TRUSTED = 2000  # a squared distance this many rounding errors long is ranked reliably
_MOST_DENSE_VALUES = 2**27  # 1 GB in float64, and ONNX allows a file of 2


def to_all_kernels(graph: OnnxGraph, points: str, basis: Basis) -> str:
    """Shape (n, K)."""
    if sparse.issparse(basis.working_centers):
        return _to_sparse_centers(graph, points, basis)
    if basis.subspace.n_dims <= FEW_COLUMNS:
        return _by_subtraction(graph, points, graph.table(basis.working_centers))
    scores = _scores(
        graph, points, graph.table(basis.working_centers), basis.working_centers, np.float64
    )
    return graph.add("Add", scores, graph.add("ReduceSumSquare", points, [1]))


def to_nearest_kernels(graph: OnnxGraph, points: str, basis: Basis) -> tuple[str, str]:
    """The distances to the m + 1 nearest, ascending, and their numbers; each of shape (n, m + 1).

    A quick product makes a shortlist, which is then measured by subtraction.
    """
    count = basis.n_active + 1
    if sparse.issparse(basis.working_centers):
        return graph.smallest(_to_sparse_centers(graph, points, basis), count)
    centers, dtype = graph.table(basis.working_centers), _type_that_ranks(basis)
    if dtype is None:
        return graph.smallest(_by_subtraction(graph, points, centers), count)
    scores = _scores(graph, points, centers, basis.working_centers, dtype)
    listed = graph.smallest(scores, min(count + _SPARE, basis.n_kernels))[1]
    measured = _by_subtraction(graph, points, graph.add("Gather", centers, listed))
    squared, order = graph.smallest(measured, count)
    return squared, graph.add("GatherElements", listed, order, axis=1)


def _type_that_ranks(basis: Basis) -> type | None:
    """A product's rounding grows with the distance from the origin. It must not hide neighbours."""
    count = min(basis.n_active + 1 + _SPARE, basis.n_kernels)
    reach = query_all(basis.index, basis.working_centers, count, Runner())[0][:, -1]
    for dtype in (np.float32, np.float64):
        if (reach >= _TRUSTED * np.finfo(dtype).eps * squared_norms(basis.working_centers)).all():
            return dtype
    return None


def _scores(graph: OnnxGraph, points: str, centers: str, values: Array, dtype: type) -> str:
    """|c|² - 2 u·c: the squared distances, less |u|². The ``centers`` hold these ``values``."""
    if dtype is not np.float64:
        points, centers = graph.cast(points, dtype), graph.cast(centers, dtype)
    lengths = np.einsum("ij,ij->i", values, values, dtype=np.float64).astype(dtype)
    return graph.add("Gemm", points, centers, lengths, alpha=-2.0, transB=1)


def _by_subtraction(graph: OnnxGraph, points: str, centers: str) -> str:
    offsets = graph.add("Sub", graph.add("Unsqueeze", points, [1]), centers)
    return graph.add("ReduceSumSquare", offsets, [2], keepdims=0)


def _to_sparse_centers(graph: OnnxGraph, points: str, basis: Basis) -> str:
    """Less |u|², which cancels: sparse centres are only ever those of normalised kernels."""
    used = np.unique(basis.working_centers.indices)
    if basis.n_kernels * len(used) > _MOST_DENSE_VALUES:
        raise ValueError(
            f"ONNX has no sparse product, and this model's {basis.n_kernels:,} centres in "
            f"{len(used):,} features are too large as a dense table. Lower n_kernels, or reduce "
            "the features first, as with TruncatedSVD."
        )
    centers = dense(basis.centers[:, used])
    points = graph.add("Gather", points, used, axis=1)
    return _scores(graph, points, graph.table(centers), centers, np.float64)
