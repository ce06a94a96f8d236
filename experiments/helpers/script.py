"""The quickest thing that an expert would write: faiss for the graph, ARPACK for its vectors."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from .data import Array

NEIGHBORS = 12


class FaissScript:
    def __init__(self, n_components: int) -> None:
        self.n_components = n_components

    def fit(self, X: Array) -> Self:
        X = np.ascontiguousarray(X, np.float32)
        self.index = _index(X)
        squared, neighbors = self.index.search(X, NEIGHBORS + 1)
        edges = _inverse_lengths(squared[:, 1:], neighbors[:, 1:], len(X))
        self.affinity_matrix_ = edges.maximum(edges.T)
        scales = sparse.diags_array(self.affinity_matrix_.sum(axis=1) ** -0.5)
        normalized = scales @ self.affinity_matrix_ @ scales
        start = np.random.default_rng(0).standard_normal(len(X))
        values, vectors = eigsh(
            normalized, self.n_components + 1, which="LA", tol=1e-4, ncv=48, v0=start
        )
        self.gains, self.embedding_ = values[-2::-1], (scales @ vectors)[:, -2::-1]
        return self

    def search(self, X: Array) -> Any:
        return self.index.search(np.ascontiguousarray(X, np.float32), NEIGHBORS)

    def transform(self, X: Array) -> Array:
        """Nyström's formula."""
        squared, neighbors = self.search(X)
        edges = _inverse_lengths(squared, neighbors, len(self.embedding_))
        return np.asarray(edges @ self.embedding_ / edges.sum(axis=1)[:, None] / self.gains)


def _index(X: Array) -> Any:
    import faiss

    index: Any = faiss.IndexFlatL2(X.shape[1])
    if len(X) >= 30_000 or X.size >= 2_000_000:
        index = faiss.IndexIVFFlat(index, X.shape[1], int(np.sqrt(len(X))))
        index.cp.niter, index.cp.max_points_per_centroid, index.nprobe = 4, 40, 8
        index.train(X)
    index.add(X)
    return index


def _inverse_lengths(squared: Array, neighbors: Array, n_columns: int) -> Any:
    found = neighbors >= 0  # faiss pads a short list with -1
    weights = 1 / np.sqrt(np.maximum(squared[found], 1e-12, dtype=np.float64))
    ends = np.nonzero(found)[0].astype(np.int32), neighbors[found].astype(np.int32)
    return sparse.csr_array((weights, ends), shape=(len(squared), n_columns))
