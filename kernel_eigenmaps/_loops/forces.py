"""The two forces of t-SNE among weighted points. Each pair acts once, on both of its points.

``places`` is float32 of shape (d, K), with d from 1 to 3. For the points k and l, the similarity
in the picture is q = 1 / (1 + |v_k - v_l|²).
"""

import numpy as np

from .array_types import Array

_BLOCK_PAIRS = 2**16  # this many pairs are held at a time, and stay in cache


def attraction(indptr: Array, indices: Array, values: Array, places: Array, first: int) -> Array:
    """Σ_l P_kl q (v_k - v_l) for every point k, from some rows of the upper triangle of P.

    The rows are in CSR form, and begin with row ``first``.
    """
    entries = slice(indptr[0], indptr[-1])
    tails = first + np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
    heads, n_points = indices[entries], places.shape[1]
    gaps = places.take(tails, axis=1) - places.take(heads, axis=1)
    pulls = gaps * (values[entries] / (1 + np.square(gaps).sum(axis=0)))
    sums = [np.bincount(tails, p, n_points) - np.bincount(heads, p, n_points) for p in pulls]
    return np.array(sums, np.float32)


def repulsion(places: Array, masses: Array, start: int, stop: int) -> tuple[Array, float]:
    """Σ_l m_k m_l q² (v_k - v_l) for every point k, and the sum of m_k m_l q over the pairs.

    The pairs are those with k < l, and with k from ``start`` to just before ``stop``.
    """
    forces, total = np.zeros_like(places), 0.0
    size = max(_BLOCK_PAIRS // max(len(masses) - start, 1), 1)
    for first in range(start, stop, size):
        own, others = slice(first, min(first + size, stop)), slice(first, None)
        gaps = places[:, own, None] - places[:, None, others]
        similarities = 1 / (1 + np.einsum("dkl,dkl->kl", gaps, gaps))
        similarities[np.tril_indices(len(similarities))] = 0
        total += float(masses[own] @ similarities @ masses[others])
        gaps *= np.square(similarities)
        forces[:, own] += masses[own] * (gaps @ masses[others])
        forces[:, others] -= masses[others] * (masses[own] @ gaps)
    return forces, total
